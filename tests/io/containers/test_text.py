import numpy as np
import pytest

from s2dw_mpi import S2dwError
from s2dw_mpi.io import read_signal
from s2dw_mpi.io.containers import text
from s2dw_mpi.parallel import resources

VALUES = np.array([[0, 0, 1.5, 0], [1, 0, -2.5e-7, 0], [1, 1, 3, 4.25]])


def table(path, separator=" ", exponent="e", ending="\n"):
    rows = [separator.join(f"{v:.8e}".replace("e", exponent) for v in row) for row in VALUES]
    path.write_bytes(ending.join([separator.join(["l", "m", "re", "im"]), *rows, ""]).encode())
    return path


@pytest.mark.parametrize("separator", [" ", "\t", ",", ", ", ";"])
@pytest.mark.parametrize(("exponent", "ending"), [("e", "\n"), ("D", "\r\n"), ("E", "\r")])
def test_usual_tables_take_the_compiled_parser(tmp_path, monkeypatch, separator, exponent, ending):
    monkeypatch.delattr(text.Text, "_any_values")
    found = text.read_table(table(tmp_path / "a.txt", separator, exponent, ending))
    assert (found.values == VALUES).all()
    assert found.names == ["l", "m", "re", "im"]


def test_a_table_is_parsed_once(tmp_path, monkeypatch):
    calls, parse = [], text.Text.table_from
    monkeypatch.setattr(text.Text, "table_from", lambda *given: calls.append(1) or parse(*given))
    assert read_signal(table(tmp_path / "a.txt")).values.tolist() == [1.5, -2.5e-7, 3 + 4.25j]
    assert len(calls) == 1


def test_the_memory_of_parsing_is_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(resources, "SMALL_JOB", 0)
    monkeypatch.setattr(resources, "memory_pools", lambda: [("node", 400)])
    with pytest.raises(S2dwError, match=r"parsing .* needs"):
        text.read_table(table(tmp_path / "a.txt"))


@pytest.mark.parametrize("row", [0, 1])
@pytest.mark.parametrize("cell", ["", "n/a", "#DIV/0!", "#N/A", "about 120.5"])
def test_a_row_whose_first_cell_is_damaged_is_never_dropped(tmp_path, cell, row):
    rows = ["120.5,0.25", "130.5,0.75", "140.5,1.0", "150.5,0.5"]
    rows[row] = f"{cell},0.5"
    (tmp_path / "a.csv").write_text("\n".join(["frequency,response", *rows]))
    with pytest.raises(S2dwError, match=f"line {row + 2}: "):
        text.read_table(tmp_path / "a.csv").finite()


@pytest.mark.parametrize("header", [",0,1", "title\n,28.4,44.1", "l,a,b\n,100,143", "l,28.4,44.1"])
def test_a_header_of_numbers_is_no_row(tmp_path, header):
    (tmp_path / "a.csv").write_text(f"{header}\n0,1.5,2\n1,3.5,4\n")
    assert text.read_table(tmp_path / "a.csv").values.tolist() == [[0, 1.5, 2], [1, 3.5, 4]]


def test_a_binary_file_is_named_for_what_it_is(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    with pytest.raises(S2dwError, match=r"binary file \(npy\); expected a text table"):
        text.read_table(tmp_path / "a.npy")
