"""s2dw-mpi verify."""

from argparse import Namespace

from s2dw_mpi.cli.console import Console
from s2dw_mpi.io import describe_file, verify_coefficients


def run(arguments: Namespace, console: Console) -> None:
    """Checks every checksum of a coefficient file."""
    has_checksums = verify_coefficients(arguments.input, console.comm, restamp=arguments.restamp)
    if arguments.restamp:
        console.result(f"{arguments.input}: checksums renewed")
        return
    depths = len(describe_file(arguments.input, console.comm)["depths"])
    verdict = "checksums OK" if has_checksums else "is whole, but S2DW files have no checksums"
    console.result(f"{arguments.input}: {verdict} ({depths} depths)")
