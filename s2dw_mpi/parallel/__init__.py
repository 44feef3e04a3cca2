"""What an application needs to work on several ranks. Layouts and their costs are private."""

from .ranks import Comm, Ranks
from .resources import require_memory

__all__ = ["Comm", "Ranks", "require_memory"]
