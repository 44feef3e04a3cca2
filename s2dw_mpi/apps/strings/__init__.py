"""The search for cosmic strings of the paper's section 6, with a toy model to try it on.

A `Sky` describes an experiment, `train` learns a `StringModel` from simulations of it, and `detect`
searches a field with that model.
"""

from s2dw_mpi.apps.released import strings as released
from s2dw_mpi.apps.released.dispatch import in_both_forms

from . import detection
from .detection import Detection
from .edges import Edges, canny, gradient
from .model import StringModel
from .network import Network, segment_alm
from .sky import Sky
from .training import train

detect = in_both_forms(detection.detect, released.detect, released.is_released)
detect.__module__ = __name__  # where pickle finds it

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
