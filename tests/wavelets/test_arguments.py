"""Every argument of a family matters, and a size that cannot be served is refused before work."""

import inspect
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from s2dw_mpi import Wavelets
from s2dw_mpi.errors import S2dwError, S2dwWarning
from s2dw_mpi.parallel import resources
from s2dw_mpi.wavelets import (
    admissibility,
    continuous_wavelets,
    curvelets,
    design,
    gaussian_derivative,
    mexican_hat,
    morlet,
    ridgelets,
    s2let_wavelets,
)

NEEDLETS = Wavelets(16, kernel="needlet", max_depth=2)
TABLE = {"kernel": NEEDLETS.kernels, "scaling": np.sqrt(NEEDLETS.scaling)}
S2LET_TABLE = {"min_scale": 2, "kernels": NEEDLETS.kernels[::-1], "scaling": TABLE["scaling"]}

# A value for every keyword that is not its default.
OTHER_VALUES = {
    "alpha": 3.0,
    "azimuthal_band_limit": 2,
    "dilation": "harmonic",
    "kernel": "spline",
    "kernels": NEEDLETS.kernels,
    "max_depth": 1,
    "min_scale": 1,
    "per_octave": 1,
    "scales": [0.3],
    "scaling": [1, 0.5],
    "split": [0, 0, 1, 0, 0],
    "wavelet": gaussian_derivative(2),
}
FAMILIES = {
    "paper": (Wavelets, {}),
    "table": (Wavelets, TABLE),
    "curvelets": (curvelets, {}),
    "ridgelets": (ridgelets, {}),
    "s2let": (s2let_wavelets, {}),
    "s2let table": (s2let_wavelets, S2LET_TABLE),
    "kernel dilation": (continuous_wavelets, {}),
    "harmonic dilation": (continuous_wavelets, {"dilation": "harmonic"}),
    "listed scales": (continuous_wavelets, {"scales": [0.5, 1]}),
}
UNUSED = {
    ("table", "alpha"),
    ("s2let", "scaling"),
    ("harmonic dilation", "alpha"),
    ("listed scales", "per_octave"),
}
REFUSED = {
    ("paper", "scaling"): "`scaling` goes with a table",
    ("table", "max_depth"): "`max_depth` is 1",
    ("s2let", "kernels"): "not admissible",
    ("s2let table", "alpha"): "`kernels` has 3 rows",
    ("kernel dilation", "wavelet"): "`wavelet` needs",
    ("listed scales", "wavelet"): "`wavelet` needs",
}


def other_keywords():
    for family, (make, settings) in FAMILIES.items():
        for keyword in inspect.signature(make).parameters:
            if keyword != "band_limit" and keyword not in settings:
                yield family, keyword


@pytest.mark.parametrize(("family", "keyword"), list(other_keywords()))
def test_a_keyword_changes_the_family_or_is_refused_or_is_said_to_be_unused(family, keyword):
    make, settings = FAMILIES[family]
    plain = make(16, **settings)
    changed = settings | {keyword: OTHER_VALUES[keyword]}
    if (family, keyword) in UNUSED:
        with pytest.warns(S2dwWarning, match=f"`{keyword}` is unused") as caught:
            assert make(16, **changed) == plain
        assert [warning.filename for warning in caught] == [__file__]
    elif (family, keyword) in REFUSED:
        with pytest.raises(S2dwError, match=REFUSED[family, keyword]):
            make(16, **changed)
    else:
        assert make(16, **changed) != plain


def test_admissibility_says_that_a_planar_wavelet_has_no_alpha():
    with pytest.warns(S2dwWarning, match="`alpha` is unused"):
        constants = admissibility(8, dilation="harmonic", alpha=3)
    assert np.array_equal(constants, admissibility(8, dilation="harmonic"))


def planar(dilation, band_limit=32, wavelet=None, **changes):
    wavelet = replace(wavelet or mexican_hat(), **changes)
    return continuous_wavelets(band_limit, [0.1], dilation=dilation, wavelet=wavelet)


WIDE = Wavelets(65536, 1, max_depth=0)
MANY_ANGLES = np.zeros(10**5)
REFUSALS = {
    "curvelets": (lambda: curvelets(65536), "curvelets for B = 65536 needs"),
    "curvelets' alpha": (lambda: curvelets(4096, alpha=1), "`alpha` must be above 1"),
    "many kernels": (lambda: Wavelets(65536, alpha=1.006), "kernels needs"),
    "split function": (lambda: Wavelets(65536, 2048, split=max, max_depth=0), "`split` needs"),
    "many scales": (lambda: continuous_wavelets(65536, per_octave=100), "scales needs"),
    "too many scales": (lambda: continuous_wavelets(32, per_octave=2000), "`per_octave=2000`"),
    "Morlet": (lambda: morlet(1e6), "`wavenumber` must be at most 580"),
    "slow Morlet": (lambda: planar("stereographic", 32, morlet(500)), "dilation='harmonic'"),
    "fast wave": (lambda: planar("stereographic", wavenumber=1e300), "would evaluate it"),
    "wide wavelet": (lambda: planar("stereographic", radius=1e12), "would evaluate it"),
    "no radius": (lambda: planar("stereographic", radius=0), "`radius` must be above 0"),
    "orders": (lambda: planar("harmonic", 65536, azimuthal_band_limit=10**9), "N = 65536 needs"),
    "no wavelet": (lambda: admissibility(8, dilation="harmonic", wavelet="morlet"), "Planar"),
    "a_lm": (lambda: design.wavelet_alm(WIDE, 0), "a_lm needs"),
    "values": (lambda: design.evaluate(NEEDLETS, 0, MANY_ANGLES, MANY_ANGLES), "values needs"),
    "per cent": (lambda: design.angular_size(NEEDLETS, 0, 90), "`fraction` must be at most 1"),
}


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("case", REFUSALS)
def test_an_absurd_size_is_refused_before_much_is_allocated(case, monkeypatch):
    monkeypatch.setattr(resources, "memory_per_rank", lambda _: 5e8)
    make, message = REFUSALS[case]

    def refused():
        with pytest.raises(S2dwError, match=message):
            make()

    # A tenth of that memory. The kernels for B = 65536, which do fit, take 20 MB to compute.
    assert peak_bytes(refused) < 5e7


@pytest.mark.parametrize(
    "make",
    [
        lambda: curvelets(1024),
        lambda: continuous_wavelets(1024, azimuthal_band_limit=8),
        lambda: Wavelets(1024, 1, alpha=1.05),
    ],
)
def test_the_memory_that_is_asked_for_is_about_what_is_used(make, monkeypatch):
    peak = peak_bytes(make)
    monkeypatch.setattr(resources, "SMALL_JOB", 0)
    monkeypatch.setattr(resources, "memory_per_rank", lambda _: 1.3 * peak)
    make()
    monkeypatch.setattr(resources, "memory_per_rank", lambda _: 0.7 * peak)
    with pytest.raises(S2dwError, match="of memory"):
        make()
