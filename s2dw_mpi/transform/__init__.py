"""The transforms."""

from .coefficients import Coefficients
from .transform import Transform
