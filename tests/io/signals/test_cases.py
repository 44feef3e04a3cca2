import json
import re
import warnings

import pytest
from cases import CASES, EXPECTED, FOLDER, assert_right, read

from s2dw_mpi import S2dwError
from s2dw_mpi.errors import AssumptionWarning
from s2dw_mpi.io import open_signal


def each(cases):
    return pytest.mark.parametrize("case", list(cases), ids=lambda case: case["name"])


@each(c for c in CASES if "settled_by" in c or "message" not in c)
def test_the_right_values_and_no_warning_once_nothing_is_open(case):
    assert_right(case, read(case, **case.get("settled_by", {})))


@each(c for c in CASES if "message" in c)
def test_what_is_open_is_said_with_the_flag_that_settles_it(case):
    with warnings.catch_warnings(record=True, action="always", category=AssumptionWarning) as seen:
        try:
            found = read(case)
            said = " ".join(str(warning.message) for warning in seen)
        except S2dwError as error:
            said = str(error)
    said = said.replace(str(FOLDER / case["file"]), "")
    assert re.search(case["message"], said, re.I)
    assert all(f"`{option}" in said for option in list(case.get("settled_by", ""))[:1])
    if "settled_by" not in case and case["name"] in EXPECTED:
        assert_right(case, found)


def test_info_shows_the_assumptions_that_a_command_warns_of(cli):
    path = FOLDER / "time_level.nc"
    assumed = json.loads(cli("info --json", path).out)["assumptions"]
    shown, warned = cli("info", path), cli("convert", path, "a.txt")
    assert len(assumed) == 2
    assert all(line in shown.out and f"warning: {line}" in warned.err for line in assumed)
    assert not shown.err
    assert not cli("convert --select level=500 --select time=2001-02", path, "b.txt").err


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("time_level.nc", {"select": "depth=3"}, "no axis 'depth'; `select` takes level, time"),
        ("time_level.nc", {"select": "level=501"}, "no level = 501; it has 850, 500, 200"),
        ("time_level.nc", {"select": "time=2001"}, "2 steps at time = 2001"),
        ("time_level.nc", {"select": "500"}, "NAME=VALUE"),
        ("time_level.nc", {"select_index": {"time": 2}}, "indices 0 to 1, not 2"),
        ("time_one_level.nc", {"select": "level=850"}, "no level = 850"),
        ("classic.nc", {"normalisation": "4pi"}, "`normalisation` does not apply"),
        ("cilm.npy", {"normalisation": "2pi"}, "must be one of 4pi"),
        ("alm_mmax_6.npy", {"mmax": 5}, "fit no lmax"),
        ("flm_2d.npy", {"input_kind": "alm"}, "flm are B x"),
        ("iau_q.fits", {"second_input": FOLDER / "classic.nc"}, "on one grid"),
    ],
)
def test_an_option_that_cannot_be_followed_is_refused(name, options, message):
    with pytest.raises(S2dwError, match=message):
        open_signal(FOLDER / name, **options)


@pytest.mark.parametrize(("name", "grid"), [("cilm.npy", "equiangular"), ("flm_2d.npy", "mw")])
def test_coefficients_do_not_pass_for_a_map(name, grid):
    assert open_signal(FOLDER / name).grid is None
    assert "but is read as a map" in open_signal(FOLDER / name, map_grid=grid).assumptions[0]


@each({c["file"]: c for c in CASES if c["kind"] == "signal"}.values())
@pytest.mark.filterwarnings("ignore")
def test_damage_gets_a_message_and_never_a_traceback(case, tmp_path):
    data = (FOLDER / case["file"]).read_bytes()
    cut = [data[: len(data) * share // 10] for share in (1, 5, 9)]
    spoilt = [data[:at] + b"\x7f9" + data[at + 2 :] for at in (9, 28, 190, 410, len(data) // 2)]
    refused = 0
    for number, variant in enumerate(cut + spoilt):
        (tmp_path / str(number)).write_bytes(variant)
        try:
            read(case | {"file": tmp_path / str(number)}, **case.get("settled_by", {}))
        except S2dwError:
            refused += 1
    assert refused
