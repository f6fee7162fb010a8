"""StateSpace: plants that are to be simulated from their inputs, linear or not."""

from lagwise.statespace.fit import StateSpaceFit
from lagwise.statespace.linear_fit import LinearStateSpaceFit
from lagwise.statespace.model import StateSpace
from lagwise.statespace.process import StateSpaceProcess

__all__ = ["LinearStateSpaceFit", "StateSpace", "StateSpaceFit", "StateSpaceProcess"]
