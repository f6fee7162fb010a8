"""Networks that were trained elsewhere, on other series. Importing this package loads no network and no PyTorch."""

from lagwise.pretrained.model import Pretrained, PretrainedFit

__all__ = ["Pretrained", "PretrainedFit"]
