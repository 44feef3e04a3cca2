"""Statistics say when they are those of a mask's edges."""

import json
from pathlib import Path

import healpy
import numpy as np
import pytest
from oracles import galactic_mask, random_alm

from s2dw_mpi import S2dwWarning, Wavelets
from s2dw_mpi.apps import file_statistics, statistics
from s2dw_mpi.io import ReadOptions
from s2dw_mpi.observed import Field, cmb_spectrum

X, _, Z = healpy.pix2vec(16, np.arange(3072))
SEA = (X < 0.6) & (Z > -0.9)
TEMPERATURE = 300 - 28 * Z**2 + 0.01 * healpy.alm2map(random_alm(32), 16)


def test_a_steep_field_gets_a_warning_and_is_right_with_a_smooth_fill():
    truth = statistics(TEMPERATURE)[0]["variance"]
    with pytest.warns(S2dwWarning, match="outweigh its finest detail.*`fill='smooth'`"):
        assert statistics(Field(TEMPERATURE, mask=SEA))[0]["variance"] > 2 * truth
    smooth = statistics(Field(TEMPERATURE, mask=SEA), fill="smooth")[0]
    assert smooth["variance"] == pytest.approx(truth, rel=0.2)


def test_the_warning_names_the_steep_field_in_a_list(tmp_path):
    noise = np.random.default_rng(0).normal(size=(2, len(SEA)))
    paths = [tmp_path / name for name in ("first.npy", "second.npy", "steep.npy")]
    for path, sky in zip(paths, [*noise, TEMPERATURE], strict=True):
        np.save(path, np.where(SEA, sky, np.nan))
    with pytest.warns(S2dwWarning, match="steep.npy outweigh"):
        file_statistics(paths, read_options=ReadOptions(ordering="ring"))


def test_a_flat_field_gets_no_warning():
    for level in np.linspace(270, 300, 5):
        statistics(Field(level + 0 * Z, mask=SEA), Wavelets(32, 1, max_depth=0))


@pytest.mark.parametrize("mask", [SEA, galactic_mask(16)])
@pytest.mark.parametrize("fwhm", [0, 5])
def test_the_cmb_gets_no_warning(mask, fwhm):
    beam = healpy.gauss_beam(np.radians(fwhm), 31)
    sky = healpy.alm2map(healpy.almxfl(random_alm(32), np.sqrt(cmb_spectrum(32)) * beam), 16)
    assert statistics(Field(sky, mask=mask)) == statistics(Field(sky, mask=mask), fill="dipole")


def test_the_commands_say_what_spoils_the_kept_samples(cli):
    healpy.write_map("sea.fits", np.where(SEA, TEMPERATURE, healpy.UNSEEN), column_units="K")
    assert "pass --fill smooth" in cli("stats sea.fits a.json -J 1").err
    assert "warning" not in cli("stats sea.fits b.json -J 1 --fill smooth").err
    rough, smooth = (json.loads(Path(name).read_text())[0] for name in ("a.json", "b.json"))
    assert rough["variance"] > 2 * smooth["variance"]

    assert "taken as zero" in cli("analysis sea.fits zeros.h5 -J 1 -q").err
    assert "zeros in its gaps" in cli("stats zeros.h5 c.json").err
    earlier = Path(__file__).parents[2] / "data" / "format_v1_dipole.h5"
    assert "count as sky" in cli("stats", earlier, "d.json").err
    assert "not converted" in cli("convert sea.fits e.fits --units mK").err
    assert "warning" not in cli("convert sea.fits f.fits --units K_CMB").err
