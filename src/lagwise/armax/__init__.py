"""ARMAX: several outputs, inputs, complex values and streams (Bercu 1991)."""

from lagwise.armax.els import Convergence
from lagwise.armax.fit import ARMAXFit
from lagwise.armax.model import ARMAX
from lagwise.armax.process import ARMAXProcess
from lagwise.armax.tracker import Tracker

__all__ = ["ARMAX", "ARMAXFit", "ARMAXProcess", "Convergence", "Tracker"]
