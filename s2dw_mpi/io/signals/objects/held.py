"""What lets an object in memory stand in for a file, and its arrays for the file's variables."""

from pathlib import PosixPath
from typing import Any


class ObjectPath(PosixPath):
    """Takes the place of a file's path. Messages show it as a description of its `item`."""

    item: Any

    @classmethod
    def holding(cls, item: Any, description: str) -> "ObjectPath":
        path = cls(description)
        path.item = item
        return path
