from types import SimpleNamespace

import pytest

from s2dw_mpi import S2dwError
from s2dw_mpi.sphere.frames import frame_of, require_one_frame, sky_frame


def signal(frame, source="a.fits"):
    return SimpleNamespace(metadata={"frame": frame, "source": source})


@pytest.mark.parametrize(
    ("letter", "names"),
    [
        ("G", ["G", "g", " GALACTIC ", "gal", "Galactic coordinates"]),
        ("C", ["C", "Q", "EQUATORIAL", "celestial", "ICRS", "fk5", "Equatorial (J2000)"]),
        ("E", ["E", "ECLIPTIC", "ecl"]),
        (None, ["geographic", "Carrington", "Earth", "Equatorial B1950", "", None, 3]),
    ],
)
def test_a_frame_is_known_by_its_whole_name(letter, names):
    assert [sky_frame(name) for name in names] == [letter] * len(names)


def test_other_frames_keep_their_names():
    assert frame_of({"frame": "equatorial"}) == "C"
    assert frame_of({"frame": " Carrington"}) == "CARRINGTON"


@pytest.mark.parametrize("metadata", [{}, {"frame": None}, {"frame": " "}, {"frame": "UNKNOWN"}])
def test_a_frame_may_be_unstated(metadata):
    assert frame_of(metadata) is None


@pytest.mark.parametrize(
    ("name", "same", "other"),
    [("EQUATORIAL", "C", "ECLIPTIC"), ("G", "galactic", "geographic"), ("Earth", "EARTH", "E")],
)
def test_only_different_frames_are_refused(name, same, other):
    alike = [signal(name), signal(None), signal(same), signal("unknown")]
    require_one_frame(*alike)
    with pytest.raises(S2dwError, match=r"a\.fits is in the frame .* and b\.fits is in the frame"):
        require_one_frame(*alike, signal(other, "b.fits"))
