"""What every linear time-invariant system offers, whichever family estimated it."""

from lagwise.core.linear.continuous import ContinuousSystem
from lagwise.core.linear.realization import Realization, TransferFunction
from lagwise.core.linear.system import LinearSystem, estimated

__all__ = ["ContinuousSystem", "LinearSystem", "Realization", "TransferFunction", "estimated"]
