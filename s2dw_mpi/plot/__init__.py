"""Pictures of wavelets, maps and coefficients. They need matplotlib, from the extra [plot].

Each function returns a matplotlib `Figure`, which a notebook shows. Those that take distributed
data are called on every rank, and return None on all but the root.
"""

from .bands import bands
from .families import kernels, wavelets
from .figures import save
from .sheets import coefficients
from .skies import maps
from .textures import scattering

__all__ = ["bands", "coefficients", "kernels", "maps", "save", "scattering", "wavelets"]
