"""The search for cosmic strings of the paper's section 6, with a toy model to try it on."""

from .detection import Detection, detect
from .edges import Edges, canny, gradient
from .model import StringModel
from .network import Network, segment_alm
from .sky import Sky
from .training import train

__all__ = [
    "Detection",
    "Edges",
    "Network",
    "Sky",
    "StringModel",
    "canny",
    "detect",
    "gradient",
    "segment_alm",
    "train",
]
