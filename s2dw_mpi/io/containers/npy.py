"""NumPy's .npy files."""

import gzip
import io
from pathlib import Path

import numpy as np

from s2dw_mpi.errors import S2dwError

from .fits import open_bytes


def npy_array(path: Path) -> np.ndarray:
    """Returns a file's array. It is mapped into memory, or read whole if it is compressed.

    Raises:
        S2dwError: If the file is damaged, or holds Python objects.
    """
    try:
        with open_bytes(path) as file:
            if isinstance(file, gzip.GzipFile):
                return np.lib.format.read_array(file)
        array = np.load(path, mmap_mode="r")
    except S2dwError:
        raise
    except (ValueError, EOFError, OverflowError, SyntaxError) as error:
        raise S2dwError(
            f"{path} is truncated, damaged or holds no plain numbers: {error}"
        ) from error
    return array


def npy_header(shape: tuple[int, ...], dtype: np.dtype) -> bytes:
    """Returns what precedes the values of such an array in its file."""
    buffer = io.BytesIO()
    header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer, header)
    return buffer.getvalue()
