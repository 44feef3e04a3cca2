import numpy as np
import pytest

from s2dw_mpi import S2dwError
from s2dw_mpi.io import read_signal, read_spectrum

ROWS = [(l, 10.0 + l) for l in range(2, 8)]


def lines(pattern):
    return "".join(pattern.format(i=i, j=i + 1, l=l, c=c) + "\n" for i, (l, c) in enumerate(ROWS))


@pytest.mark.parametrize(
    "text",
    [
        "Unnamed: 0,ell,C_l\n" + lines("{i},{l},{c}"),
        "\tell\tC_l\n" + lines("{i}\t{l}\t{c}"),
        '"l" "Cl"\n' + lines('"{j}" {l} {c}'),
        "# C_l\n" + lines("{i} {l} {c}"),
        "ell,C_l [uK^2]\n0,\n1,NA\n" + lines("{l},{c}"),
        "# l sigma C_l\n# - (uK)^2 (uK)^2\n0 0 inf\n" + lines("{l} 0.5 {c}"),
        "# l -dCl +dCl Cl\n" + lines("{l} 1.5 2.5 {c}"),
        "C_l,err,ell\n" + lines("{c},nan,{l}") + "nan,1,8\n",
    ],
)
def test_layouts_of_one_spectrum(tmp_path, text):
    (tmp_path / "a").write_text(text)
    assert read_spectrum(tmp_path / "a", 8).tolist() == [0, 0, *(c for _, c in ROWS)]


def test_channels_that_are_named_by_numbers(tmp_path):
    (tmp_path / "a").write_text("ell,100,143\n" + lines("{l},1,{c}"))
    assert read_spectrum(tmp_path / "a", 8, column="143", form="cl")[7] == 17


@pytest.mark.parametrize("line", [3, 4, 8])
@pytest.mark.parametrize("bad", ["{l} abc", "{l} nan", "{l}", "{l} 1 1", "{l}x 5", "2.5 1"])
def test_a_bad_cell_is_blamed_on_its_own_line(tmp_path, line, bad):
    rows = ["# l C_l", "", *lines("{l} {c}").splitlines()]
    rows[line - 1] = bad.format(l=line - 1)
    (tmp_path / "a").write_text("\n".join(rows))
    with pytest.raises(S2dwError, match=f"line {line}:"):
        read_spectrum(tmp_path / "a", 8)


def test_a_bad_first_row_of_coefficients_is_not_taken_for_a_header(tmp_path):
    m, l = np.triu_indices(4)
    rows = [f"{a} {b} 1.0 0.0" for a, b in zip(l, m, strict=True)]
    for first in ("O 0 1.0 0.0", "0.5 0 1.0 0.0", "0 0 1.0"):
        (tmp_path / "a").write_text("\n".join([first, *rows[1:]]))
        with pytest.raises(S2dwError, match="line 1:"):
            read_signal(tmp_path / "a", normalisation="4pi")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("l,m,C,S\n0,0,1,\n1,0,2,\n1,1,3,\n", "no column of S"),
        ("lon,lat,z\nn/a,45,1\n270,45,2\n90,-45,3\n270,-45,4\n", "line 2: a value is missing"),
    ],
)
def test_a_table_that_has_lost_a_part_is_refused(cli, tmp_path, text, message):
    (tmp_path / "table.csv").write_text(text)
    cli("info table.csv", fails=message)


def test_a_command_names_its_own_flags_for_a_table(cli, tmp_path):
    (tmp_path / "two").write_text(lines("{l} {c} {c}"))
    cli("simulate a.fits -B 8 --spectrum two --spectrum-column 0", fails="--spectrum-form cl or")
    warned = cli("simulate a.fits -B 8 --spectrum two --spectrum-form cl")
    assert "--spectrum-column takes 0, 1" in warned.err
    cli(
        "deconvolve a.fits b.fits --noise-sigma 1 --beam two --beam-column 7", fails="--beam-column"
    )


@pytest.mark.parametrize(
    ("ending", "up_to", "size"),
    [("", 6, 6), ("", 99, 8), ("", 3, 4), ("9 1\n", 99, 8), ("8 -1\n9 1\n", 99, 8)],
)
def test_a_table_is_read_beyond_the_band_limit_until_it_ends(ending, up_to, size, tmp_path):
    path = tmp_path / "table.txt"
    path.write_text("# l C_l\n" + lines("{l} {c}") + ending)
    expected = [0, 0, *(10.0 + l for l in range(2, size))]
    assert read_spectrum(path, 4, up_to=up_to).tolist() == expected
