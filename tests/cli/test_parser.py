import pytest


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("analysis a b --treads 2", "--threads"),
        ("analysis --band_limit=8 a b", "--band-limit"),
        ("analysis a b -b 8", "-B"),
        ("analysis a b -alpha 2", "--alpha"),
        ("analysis a b --over", "--overwrite"),
        ("analysis a b --grid helpix", "healpix"),
        ("strings detect a --modle m --report r", "--model"),
        ("analyse a b", "analysis"),
    ],
)
def test_a_slip_gets_a_suggestion(cli, line, meant):
    assert cli(line, fails=f"did you mean {meant}?").status == 2


def test_a_file_may_look_like_a_flag(cli):
    cli("simulate -B8 -q -- --sky.npy")
    assert "a_lm" in cli("info -- --sky.npy").out
