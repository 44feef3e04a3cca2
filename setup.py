"""Builds pyx/kernels.pyx once for each instruction set; s2dw_mpi._kernels picks one at import."""

import os
import platform
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# "wide" runs AVX-512's eight lanes on any CPU, so that their logic can be tested anywhere.
VARIANTS = {"baseline": ["-DLANES=2"], "wide": ["-DLANES=8", "-Wno-psabi", "-O1"]}
# A cross-compilation names its target as in _PYTHON_HOST_PLATFORM=linux-aarch64.
TARGET = os.environ.get("_PYTHON_HOST_PLATFORM", platform.machine())
if TARGET.endswith(("x86_64", "AMD64")):
    VARIANTS["avx2"] = ["-DLANES=4", "-mavx2", "-mfma"]
    VARIANTS["avx512"] = ["-DLANES=8", "-mavx512f", "-mavx512dq", "-mfma"]

FLAGS = ["-O3", "-g0", "-fno-wrapv", "-ffp-contract=fast"]
# Inlining only what asks for it leaves each inner loop the registers to itself.
FLAGS += ["-fno-inline-functions", "-fno-inline-functions-called-once"]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
    "auto_pickle": False,
}


def extension(variant: str, flags: list[str]) -> Extension:
    """Cython names a module after its file, so each variant gets a one-line source."""
    source = Path("build", "variants", f"{variant}.pyx")
    if not source.exists():
        source.parent.mkdir(parents=True, exist_ok=True)
        source.write_text('include "kernels.pyx"\n')
    return Extension(
        f"s2dw_mpi._kernels.{variant}",
        [str(source)],
        include_dirs=["pyx"],
        depends=sorted(map(str, Path("pyx").iterdir())),
        extra_compile_args=FLAGS + flags,
    )


setup(
    ext_modules=cythonize(
        [extension(*variant) for variant in VARIANTS.items()],
        include_path=["pyx"],
        compiler_directives=DIRECTIVES,
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
