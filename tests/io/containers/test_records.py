from pathlib import Path

import pytest

from s2dw_mpi import S2dwError
from s2dw_mpi.io.containers.records import listed_files, read_records

COLUMNS = {"file": None, "fwhm": "arcmin", "units": None}


def read(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "table"
    path.write_bytes(text.encode(encoding))
    rows = []
    for record in read_records(path, COLUMNS):
        width = record.number("fwhm") if "fwhm" in record.cells else None
        rows.append((record.cells["file"], width, record.cells.get("units")))
    return rows


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "file,fwhm,units\na 1.fits,7.25,\nb.fits,,mK\n",
        'File, FWHM (arcmin), Units\r\n"a 1.fits", 0.725D+01, NA\r\n,,\r\nb.fits, NaN, mK\r\n',
        "sep=;\nfile;fwhm;units;;\na 1.fits;7,25;;;\nb.fits;;mK;;\n",
        "file\tfwhm\tunits\na 1.fits\t7.25\t\nb.fits\t\tmK\n",
        "file\t\tfwhm [arcmin]\tunits\n'a 1.fits'\t7.25\t-\nb.fits\t\t-\tmK\n",
        "# file of our maps\n# file fwhm units\n'a 1.fits' 7.25 -  # noisy\n#c 1 K\nb.fits - mK\n",
        "Ann's maps\nthe file of 2020\nunits fwhm file\n- 7,25 'a 1.fits'\nmK - b.fits\n",
        ",file,fwhm,units,remarks\n0,a 1.fits,7.25,,new\n1,b.fits,,mK,old\n",
    ],
)
def test_the_form_of_a_table_does_not_matter(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == [("a 1.fits", 7.25, None), ("b.fits", None, "mK")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,fwmh\na,1\n", "line 1: there is no column 'fwmh'"),
        ("file,fwhm (deg)\na,1\n", r"no column 'fwhm \(deg\)'.*fwhm \(arcmin\)"),
        ("file fwhm fwhm\na 1 2\n", "two columns are named 'fwhm'"),
        ("a.fits 1\n", "line 1: there is no header"),
        ("file,fwhm\n\na,7,2\n", "line 3: it has 3 cells, and the table 2 columns"),
        ('file,fwhm\na,"1,200"\n', "line 2: expected a number, and found '1,200'"),
        ("file fwhm\n- 1\n", "line 2: it names no file"),
        ("file fwhm\n'a 1\n", "line 2: No closing quotation"),
    ],
)
def test_a_malformed_table_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(S2dwError, match=message):
        read(tmp_path, text)


def test_a_listed_file_is_sought_here_and_then_beside_the_list(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("maps").mkdir()
    for name in ("both", "maps/both", "maps/b, c"):
        Path(name).touch()
    Path("maps/list").write_text('# skies\r\nboth\r\n\r\n"b, c"\r\nabsent\r\n')
    assert listed_files(Path("maps/list")) == [Path("both"), Path("maps/b, c"), Path("absent")]
