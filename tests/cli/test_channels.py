import pytest

from s2dw_mpi.io.signals.bandpasses import read_bandpass


@pytest.mark.parametrize(
    "text",
    [
        "90 0.5\n110 1\n",
        "band,gain,error\n90,0.5,0.1\n110,1,0.1\n",
        "response,frequency\n0.5,90\n1,110\n",
        "gain;nu [GHz]\n0,5;90\n1;110\n",
        ",frequency,error,transmission\n0,90,0.1,0.5\n1,110,0.1,1\n",
    ],
)
def test_a_bandpass_is_read_by_its_header_or_else_in_order(tmp_path, text):
    (tmp_path / "band").write_text(text)
    assert read_bandpass(tmp_path / "band").tolist() == [[90, 0.5], [110, 1]]
