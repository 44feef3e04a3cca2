"""s2dw-mpi plot."""

from argparse import Namespace
from typing import TYPE_CHECKING, Any

from s2dw_mpi import plot
from s2dw_mpi.cli import ilc_weights, inputs, observing, outputs
from s2dw_mpi.cli.console import Console
from s2dw_mpi.cli.flags.shared.wavelets import WAVELET_FLAGS
from s2dw_mpi.cli.titles import default_title
from s2dw_mpi.cli.unused import warn_unused
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import holds_coefficients, holds_scattering
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.transform import CoefficientStream
from s2dw_mpi.wavelets import FilterBank

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The pictures of a family of wavelets itself, which need no signal.
_FAMILY_PICTURES = ("kernels", "wavelets")
_COLOUR_FLAGS = ("vmin", "vmax", "cmap")
_MASK_FLAGS = ("mask", "mask_field", "mask_ordering")


def run(arguments: Namespace, console: Console) -> None:
    """Draws coefficients, a map, scattering covariances, the kernels, or the wavelets."""
    outputs.check_picture(arguments, console)
    figure = None
    if str(arguments.input) in _FAMILY_PICTURES:
        with console.ranks.agree():
            if console.ranks.is_root:
                figure = _draw_from_flags(arguments)
    elif ilc_weights.holds_weights(arguments.input, console):
        warn_unused(arguments, *_MASK_FLAGS, reason="weights are drawn with the ILC's own mask")
        figure = ilc_weights.draw(arguments, console, **_look(arguments))
    elif holds_coefficients(arguments.input, console.comm):
        mask = _whole_mask(arguments, console)
        with console.ranks.agree():
            if console.ranks.is_root:
                figure = _draw_from_coefficients(arguments, mask)
    elif holds_scattering(arguments.input, console.comm):
        with console.ranks.agree():
            if console.ranks.is_root:
                figure = _draw_scattering(arguments)
    else:
        figure = _draw_signal(arguments, console)
    plot.save(figure, arguments.output, console.comm, overwrite=arguments.overwrite)
    console.note(f"wrote {arguments.output}")


def _look(arguments: Namespace) -> dict[str, Any]:
    """The title and the colours, as keywords of the functions of `plot`."""
    return {name: getattr(arguments, name) for name in ("title", *_COLOUR_FLAGS)}


def _draw_from_flags(arguments: Namespace) -> "Figure | None":
    picture = str(arguments.input)
    if arguments.band_limit is None:
        raise S2dwError(f"plot {picture} needs -B")
    warn_unused(arguments, "show", *inputs.READING_FLAGS, reason=f"plot {picture} reads no input")
    if picture == "kernels":
        reason = "the kernels do not depend on the wavelets' directions"
        warn_unused(arguments, "azimuthal_band_limit", "split_table", reason=reason)
    elif arguments.depths:
        warn_unused(arguments, "max_depth", "min_scale", reason="--depths chooses the wavelets")
    return _draw_family(arguments, picture, inputs.wavelets(arguments))


def _whole_mask(arguments: Namespace, console: Console) -> SkyMap | None:
    """Any mask for a sheet of coefficients, which the root draws alone."""
    if arguments.show in _FAMILY_PICTURES:
        return None
    mask = observing.companion(arguments, console, "mask")
    if mask is None:
        return None
    if not isinstance(mask, SkyMap):
        raise S2dwError(f"{arguments.mask} holds a_lm; a mask must be a map")
    return Field(mask).whole().sky


def _draw_from_coefficients(arguments: Namespace, mask: SkyMap | None) -> "Figure | None":
    path = arguments.input
    warn_unused(arguments, *WAVELET_FLAGS, reason=f"{path} has wavelets of its own")
    reason = f"it is for a map or a_lm, and {path} holds coefficients"
    warn_unused(arguments, *inputs.READING_FLAGS, reason=reason)
    if arguments.show in _FAMILY_PICTURES:
        bank = CoefficientStream.open(path, verify=False).wavelets
        return _draw_family(arguments, arguments.show, bank)
    return plot.coefficients(
        path,
        arguments.depths,
        orientations=arguments.orientations,
        mask=mask,
        east=arguments.east,
        **_look(arguments),
    )


def _draw_scattering(arguments: Namespace) -> "Figure":
    flags = ("show", "depths", "orientations", "east", *_MASK_FLAGS, *WAVELET_FLAGS)
    reason = f"{arguments.input} holds scattering covariances"
    warn_unused(arguments, *flags, *inputs.READING_FLAGS, reason=reason)
    return plot.scattering(arguments.input, **_look(arguments))


def _draw_family(arguments: Namespace, picture: str, bank: FilterBank) -> "Figure | None":
    reason = f"the {picture} are drawn, and no sky"
    warn_unused(arguments, "orientations", "east", *_MASK_FLAGS, reason=reason)
    if picture == "wavelets":
        return plot.wavelets(bank, arguments.depths, **_look(arguments))
    warn_unused(arguments, *_COLOUR_FLAGS, reason="the kernels are drawn as curves")
    return plot.kernels(bank, arguments.depths, title=arguments.title)


def _draw_signal(arguments: Namespace, console: Console) -> "Figure | None":
    file = inputs.open_input(arguments, console)
    flags = ("show", "depths", "orientations", *WAVELET_FLAGS)
    reason = f"{arguments.input} is drawn as it is; analyse it first to see its coefficients"
    warn_unused(arguments, *flags, reason=reason)
    if arguments.east:
        warn_unused(arguments, "frame", reason="it only gives the default of --east")
    look = _look(arguments)
    if arguments.title is None:
        look["title"] = default_title(arguments, file)
    mask = observing.companion(arguments, console, "mask", file)
    return plot.maps(file, mask=mask, east=arguments.east, **look)
