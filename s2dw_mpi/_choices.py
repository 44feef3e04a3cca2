"""The values that a keyword of the library, and its flag, may take.

They are kept here, apart from the code that uses them, so that `s2dw-mpi --help` can list them
without loading numpy. So this module and `_defaults` import nothing.
"""

COEFFICIENT_GRIDS = ("equiangular", "s2dw", "mw", "gauss-legendre", "healpix")
GRIDS = (*COEFFICIENT_GRIDS, "pole-to-pole", "driscoll-healy")
KERNELS = ("paper", "s2dw", "needlet", "spline")
DILATIONS = ("kernel", "harmonic", "stereographic")
PRECISIONS = ("double", "single")
FILLS = ("dipole", "nearby", "smooth")
MAX_THREADS = 1024

# For those fields of `ReadOptions` that take one of a few words.
READING_CHOICES = {
    "map_grid": (*GRIDS, "cell-centred"),
    "input_kind": ("map", "alm", "flm", "alm-by-degree"),
    "axis_order": ("lat-lon", "lon-lat"),
    "normalisation": ("4pi", "schmidt", "ortho", "unnorm"),
    "polarisation_convention": ("cosmo", "iau"),
    "coarse_pixels": ("density", "total"),
}

SHRINKAGE_RULES = ("mean", "map", "hard", "soft")
DENOISING_METHODS = ("refined", *SHRINKAGE_RULES)
ILC_COVERAGES = ("intersection", "union")
ILC_WHITENINGS = ("degree", "measured", "none")
