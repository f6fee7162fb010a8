"""Nonlinear autoregression: neural networks with standard errors and a chosen size, after Rynkiewicz (2000)."""

from lagwise.neural.custom import NonlinearAR, NonlinearARFit
from lagwise.neural.fit import EnsembleFit
from lagwise.neural.model import NeuralAR
from lagwise.neural.network import Weights
from lagwise.neural.network_fit import NetworkFit

__all__ = ["EnsembleFit", "NetworkFit", "NeuralAR", "NonlinearAR", "NonlinearARFit", "Weights"]
