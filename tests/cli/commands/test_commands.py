import csv
import json
import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import healpy
import numpy as np
import pytest
from launching import DATA, assert_succeeds, command
from oracles import all_orders, direct_analysis, discs_alm, error, paper_harmonics, random_alm

from s2dw_mpi import Coefficients, Transform, Wavelets
from s2dw_mpi.io import read_signal

ALM = random_alm(16)
MAP = healpy.alm2map(ALM, 8)


@pytest.fixture
def sky(cli):
    healpy.write_map("sky.fits", MAP, dtype=float, coord="G", column_units="mK")
    np.save("alm.npy", ALM)
    cli("analysis sky.fits sky.h5")


@pytest.mark.slow
def test_the_main_job_on_a_real_map(tmp_path, real_data):
    shutil.copy(real_data / "wmap_band_iqumap_r9_7yr_W_v4_udgraded32.fits", tmp_path / "w.fits")
    first = assert_succeeds(command(2, "analysis w.fits sky.h5", tmp_path))
    assert (first.stdout.count("residual"), first.stderr.count("analysis: 100%")) == (1, 1)
    assert "\r" not in first.stderr
    assert_succeeds(command(3, "synthesis sky.h5 back.fits --depth-groups 2 --l-ranks 2", tmp_path))
    expected = healpy.alm2map(
        healpy.map2alm(healpy.read_map(tmp_path / "w.fits", dtype=float), 63, iter=20), 32
    )
    assert error(healpy.read_map(tmp_path / "back.fits"), expected) < 1e-10


def test_a_terminal_gets_a_bar(sky):
    reader, terminal = pty.openpty()
    words = [sys.executable, "-m", "s2dw_mpi", "analysis", "alm.npy", "bar.h5"]
    subprocess.run(
        words, stderr=terminal, env=os.environ | {"COLUMNS": "80"}, check=True, timeout=60
    )
    assert b"100%|" in os.read(reader, 4096)


def test_units_frame_and_nside_survive(cli, sky):
    cli("synthesis sky.h5 back.fits")
    values, header = healpy.read_map("back.fits", h=True)
    assert error(values, MAP) < 1e-10
    assert (dict(header)["TUNIT1"], dict(header)["COORDSYS"]) == ("mK", "G")
    for name, flags in [("a.npy", ""), ("a.txt", ""), ("a.fits", "--output-kind alm")]:
        cli(f"synthesis sky.h5 {name} {flags}")
        assert error(read_signal(name).values, ALM) < 1e-11
    cli("synthesis sky.h5 fine.npy --nside 16")
    assert error(np.load("fine.npy"), healpy.alm2map(ALM, 16)) < 1e-10


def test_a_geophysical_array_comes_back_as_it_was(cli):
    latitude, longitude = (
        np.radians(np.arange(-90, 91, 15))[:, None],
        np.radians(np.arange(-180, 181, 15)),
    )
    values = np.sin(latitude) + np.cos(latitude) ** 2 * np.sin(2 * longitude + 1)
    np.save("z.npy", values)
    cli("analysis z.npy z.h5 --map-grid pole-to-pole --south-first --first-longitude -180")
    cli("synthesis z.h5 back.npy --output-kind map")
    assert error(np.load("back.npy"), values) < 1e-12


def test_polarisation_comes_back(cli):
    alms = random_alm(16, parts=3) * (np.triu_indices(16)[1] > 1)
    healpy.write_map("iqu.fits", healpy.alm2map(alms, 8), dtype=float)
    cli("analysis iqu.fits p.h5 --spin 2 --grid gauss-legendre --full-resolution")
    cli("synthesis p.h5 qu.fits")
    assert error(healpy.read_map("qu.fits", None), healpy.alm2map(alms, 8)[1:]) < 1e-10


def test_the_user_is_told_what_happens_to_the_input(cli, sky):
    assert "truncated to B = 9" in cli("analysis alm.npy a.h5 -B 9").out
    assert "above 2.6 nside" in cli("analysis sky.fits b.h5 -B 21").err
    assert "set to zero" in cli("analysis sky.fits c.h5 -B 40").err
    np.save("holed.npy", np.where(np.arange(768) < 9, np.nan, MAP))
    assert "9 of 768 pixels are masked" in cli("analysis holed.npy d.h5").out
    quiet = cli("analysis sky.fits e.h5 --quiet")
    assert quiet.out + quiet.err == ""


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("analysis sky.fits sky.h5", "--overwrite"),
        ("analysis alm.npy alm.npy --overwrite", "also an input"),
        ("analysis sky.fits nowhere/a.h5", "no folder"),
        ("analysis sky.fits .", "not a regular file"),
        ("analysis sky.h5 a.h5", "holds wavelet coefficients"),
        ("analysis sky.fits a.h5 -N 0", "--azimuthal-band-limit) must be"),
        ("analysis sky.fits a.h5 -B 0", "--band-limit) must be"),
        ("analysis sky.fits a.h5 -B 1000000000", "65536"),
        ("analysis sky.fits a.h5 -B 65536", "ranks with that much each would fit"),
        ("analysis sky.fits a.h5 --alpha 1.0000001", "the limit is 2000"),
        ("analysis sky.fits a.h5 --spin 2", "needs two fields"),
        ("analysis sky.fits a.h5 --threads 0", "threads"),
        ("analysis sky.fits a.h5 --l-ranks 2", "--l-ranks"),
        ("analysis sky.fits a.s2dw --grid mw", "--grid s2dw"),
        ("analysis sky.fits", "required"),
        ("synthesis sky.fits a.npy", "not a coefficient file"),
        ("synthesis sky.h5 a.png", "does not tell its format"),
        ("synthesis sky.h5 a.fits --nside 0", "nside must be"),
        ("synthesis sky.h5 a.fits --nside 32768", "would fit"),
        ("synthesis sky.h5 a.txt --nside 4", "wrong ending"),
        ("export sky.h5 a.fits -j 9", "no depth 9"),
        ("export sky.h5 a.fits -j 2-1", "2-1 is no range"),
        ("export sky.h5 a.fits --orientation 0,2-1", "2-1 is no range"),
        ("plot sky.h5 a.png --depths 3-0", "3-0 is no range"),
        ("export sky.h5 a.fits --orientation 3", "from 0 to 2"),
        ("plot sky.h5 a.gif", "ending"),
        ("plot kernels a.png", "needs -B"),
        ("plan -B 64 --ranks 0", "--ranks"),
        ("mask apply sky.h5 sky.h5 a.h5", "is no mask"),
        ("stats sky.fits a.txt", "ending"),
        ("denoise sky.fits a.fits --noise-sigma -1", "at least 0"),
        ("deconvolve sky.fits a.fits", "--fwhm, --beam or --mask"),
        ("continuous sky.fits a.h5 --scales 0", "scales"),
        ("strings simulate a.fits -B 32 --tension -1", "at least 0"),
        ("strings detect sky.fits --model sky.h5 --report a.json", "not a string model"),
    ],
)
def test_mistakes_get_one_message_and_change_nothing(cli, sky, line, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    cli(line, fails=message)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_info(cli, sky):
    assert "(3, 16, 32)" in cli("info sky.h5").out
    facts = json.loads(cli("info --json", DATA / "B20_N2_J3_alpha1.5.s2dw").out)
    assert (facts["alpha"], facts["kernel"], facts["depths"][2]["shape"]) == (
        1.5,
        "s2dw",
        [2, 28, 27],
    )
    assert json.loads(cli("info sky.fits --json").out)["nside"] == 8
    installation = assert_succeeds(command(2, "info", ".")).stdout
    assert all(
        installation.count(name) == 1 for name in ("MPI library", "I/O path", "instruction set")
    )


def test_edits_are_caught_accepted_and_restamped(cli, sky):
    assert "OK" in cli("verify sky.h5").out
    with h5py.File("sky.h5", "r+") as file:
        file["depth/0/coefficients"][...] = 0
    cli("verify sky.h5", fails="depth 0 fails its checksum")
    cli("synthesis sky.h5 a.npy", fails="--accept-edits")
    cli("synthesis sky.h5 a.npy --accept-edits")
    assert error(np.load("a.npy"), healpy.almxfl(ALM, 1 - Wavelets(16).kernel(0) ** 2)) < 1e-11
    cli("verify sky.h5 --restamp")
    assert "OK" in cli("verify sky.h5").out


def test_plan(cli):
    text = cli("plan -B 4096 --ranks 64").out
    assert all(
        word in text for word in ("Predictions", "assumed network", "storage redundancy", "over l")
    )
    assert json.loads(cli("plan -B 64 --json").out)["bytes_exchanged"] == 0


def test_s2dw_files_go_wherever_coefficients_do(cli):
    name = "B20_N2_J3_alpha1.5"
    cli("analysis -N 2 -J 3 --alpha 1.5", DATA / f"{name}_alm.npy", "a.s2dw")
    assert error(Coefficients.load("a.s2dw")[3], Coefficients.load(DATA / f"{name}.s2dw")[3]) < 1e-9
    for line in (
        "convert a.s2dw a.h5 --grid mw",
        "verify a.s2dw",
        "export a.s2dw e.fits",
        "stats a.s2dw s.csv",
    ):
        cli(line)
    cli("synthesis a.h5 back.npy")
    assert error(np.load("back.npy"), np.load(DATA / f"{name}_alm.npy")) < 1e-13


def test_signals_convert(cli, sky):
    cli("convert sky.fits mw.fits --output-grid mw")
    cli("convert mw.fits a.txt")
    cli("convert a.txt cells.h5 --output-grid cell-centred")
    cli("convert cells.h5 nested.fits --nested")
    assert error(healpy.read_map("nested.fits"), MAP) < 1e-10


def test_families_from_the_command_line(cli, sky):
    spline = Wavelets(16, kernel="spline")
    np.savetxt("kernels.txt", np.vstack([np.arange(16) == 0, spline.kernels]).T)
    np.savetxt("split.txt", [[0.6, 0, 0, 0.8, 0, 0]])
    for flags in (
        "--kernel needlet -N 1",
        "--convention s2let --min-scale 1",
        "--kernel-table kernels.txt --split-table split.txt",
    ):
        cli(f"analysis alm.npy a.h5 --overwrite {flags}")
        cli("synthesis a.h5 a.npy --overwrite")
        assert error(np.load("a.npy"), ALM) < 1e-13
    assert (
        "approximate" in cli("continuous alm.npy c.h5 --wavelet gaussian-derivative --order 2").out
    )
    cli("synthesis c.h5 c.npy")
    assert 1e-9 < error(np.load("c.npy"), ALM) < 3e-3


def test_export_and_wavelet(cli, sky):
    theta, phi = healpy.pix2ang(4, np.arange(192))
    expected = direct_analysis(
        all_orders(ALM), paper_harmonics(16, 3, 2, 1), [np.pi / 3, np.radians(20)], theta, phi
    )
    cli("export sky.h5 w.fits --all --nside 4")
    cli("export sky.h5 steered.fits -j 1 --chi 20 --nside 4")
    assert len(list(Path().glob("w_depth*_orientation*.fits"))) == 15
    for name, plane in zip(("w_depth1_orientation1.fits", "steered.fits"), expected, strict=True):
        assert error(healpy.read_map(name), np.diag(plane)) < 1e-10
    cli("export sky.h5 best.fits -j 1 --dominant amplitude --nside 4")
    assert (healpy.read_map("best.fits") >= np.abs(healpy.read_map("steered.fits")) - 1e-9).all()

    cli("wavelet psi.fits -B 32 -j 2 --latitude 30 --longitude 100")
    peak = healpy.pix2ang(16, healpy.read_map("psi.fits").argmax(), lonlat=True)
    assert peak == pytest.approx((100, 30), abs=3)


def test_masks_and_statistics(cli, sky):
    np.save("mask.npy", healpy.pix2vec(8, np.arange(768))[2] < 0.9)
    cli("mask make mask.npy mask.h5 --like sky.h5")
    cli("mask apply sky.h5 mask.h5 a.h5")
    cli("mask apply sky.h5 mask.npy b.h5")
    original, mask, a, b = (
        Coefficients.load(f"{name}.h5")[1] for name in ("sky", "mask", "a", "b")
    )
    assert 0.5 < mask.mean() < 0.9
    assert error(a, original * mask) == error(a, b) == 0

    shutil.copy("sky.fits", "=cmd().fits")
    Path("list.txt").write_bytes(b"\xef\xbb\xbf# maps\r\n=cmd().fits\r\n")
    cli("stats sky.h5 s.csv --list list.txt --mask mask.h5 --bins 3")
    cli("stats sky.fits s.json --mask mask.npy")
    cli("analysis sky.fits cut.h5 --mask mask.npy")
    assert "leaks" not in cli("stats cut.h5 cut.json --mask mask.h5").err
    assert "leaks" in cli("stats sky.h5 whole.json --mask mask.h5").err
    rows = list(csv.DictReader(Path("s.csv").read_text().splitlines()))
    assert [row["input"] for row in rows] == ["sky.h5"] * 15 + ["'=cmd().fits"] * 15
    assert float(rows[3]["kurtosis"]) == pytest.approx(float(rows[18]["kurtosis"]))
    assert json.loads(Path("s.json").read_text())[3]["variance"] == pytest.approx(
        json.loads(Path("cut.json").read_text())[3]["variance"]
    )


@pytest.mark.slow
def test_denoise_and_deconvolve(cli):
    clean = healpy.alm2map(discs_alm(64), 32)
    noise = np.random.default_rng(0).normal(size=clean.size)
    healpy.write_map("noisy.fits", clean + 0.4 * noise, dtype=float, column_units="K")
    np.savetxt("white.txt", np.full(64, 0.16 * 4 * np.pi / clean.size))
    np.save("mask.npy", np.arange(clean.size) > 50)
    cli("denoise noisy.fits a.fits --noise-sigma 0.4 --report a.json")
    cli("denoise noisy.fits b.fits --noise-spectrum white.txt")
    assert error(healpy.read_map("a.fits"), healpy.read_map("b.fits")) < 1e-9
    assert (healpy.read_map("a.fits") - clean).std() < 0.17
    assert json.loads(Path("a.json").read_text())["noise_sigma"] == pytest.approx(0.4)
    assert "estimated" in cli("denoise noisy.fits c.fits --mask mask.npy --method hard").out
    assert (healpy.read_map("c.fits") == healpy.UNSEEN).sum() == 51

    blurred = healpy.smoothing(clean, np.radians(5), lmax=63) + 0.01 * noise
    np.save("blurred.npy", blurred)
    np.savetxt("beam.txt", healpy.gauss_beam(np.radians(5), 63))
    assert (
        "converged"
        in cli("deconvolve blurred.npy d.npy --fwhm 300 --noise-sigma 0.01 --report d.json").out
    )
    cli("deconvolve blurred.npy e.npy --beam beam.txt --noise-sigma 0.01")
    assert error(np.load("d.npy"), np.load("e.npy")) < 1e-9
    assert (np.load("d.npy") - clean).std() < 0.5 * (blurred - clean).std()
    assert json.loads(Path("d.json").read_text())["converged"] is True


def test_simulate_is_seeded(cli):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        cli(f"simulate {name}.npy -B 20 --seed {seed}")
    assert (
        error(np.load("a.npy"), np.load("b.npy")) == 0 < error(np.load("a.npy"), np.load("c.npy"))
    )
    assert Transform(Wavelets(20)).analysis(np.load("a.npy"))[0].any()
