"""The title that a picture of an input has by default."""

from argparse import Namespace

from s2dw_mpi.io import SignalFile
from s2dw_mpi.io.signals.labels import Labels


def default_title(arguments: Namespace, file: SignalFile) -> str:
    """The variable's long name, or those of a pair, or else the file's name; and any --select."""
    labels = Labels.of(file.metadata)
    variables = labels.variables.values() if labels else ()
    long_names = [str(attributes.get("long_name", "")).strip() for attributes in variables]
    name = " and ".join(filter(None, long_names)) or arguments.input.name
    return f"{name}, {arguments.select}" if arguments.select else name
