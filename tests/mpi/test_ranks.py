import numpy as np
import pytest

from s2dw_mpi import S2dwError
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.parallel.team import Team

pytestmark = pytest.mark.mpi

# What the last rank passes, and what the others pass.
REAL_PAIRS = [
    (0, 1.5),
    (2.5, 1),
    (True, True),
    (False, True),
    (True, 2.5),
    (np.int32(-7), 2**40),
    (np.int32(2**31 - 1), np.int32(2**31 - 1)),
    (np.uint8(200), np.int8(-100)),
    (np.float32(0.5), 0.25),
    (np.float32(0.5), np.int32(3)),
    (np.float16(0.5), np.float16(2)),
    (np.nan, 1.0),
    (1.0, np.nan),
    ([1, 5], [2.5, 3.5]),
    ([np.nan, 5], [2, 7]),
    (np.array([1.0, 2.0], ">f8"), np.array([3.0, 0.5], "<f8")),
    (np.array([1.0, 2.0], ">f8"), np.array([3.0, 0.5], ">f8")),
    (np.arange(6).reshape(2, 3).T, np.full((3, 2), 2.5)),
    (np.zeros(0, int), np.zeros(0)),
]
COMPLEX_PAIRS = [(0, 1 + 2j), (np.complex64(1j), 0.5)]


def values_by_rank(comm, last, others):
    return [others] * (comm.size - 1) + [last]


@pytest.mark.parametrize(
    ("operation", "pairs"), [("sum", REAL_PAIRS + COMPLEX_PAIRS), ("max", REAL_PAIRS)]
)
def test_reductions_of_mixed_types_are_numpys(comm, operation, pairs):
    for last, others in pairs:
        values = values_by_rank(comm, last, others)
        expected = getattr(np, operation)(np.stack(values), axis=0)
        result = getattr(Ranks(comm), operation)(values[comm.rank])
        np.testing.assert_array_equal(result, expected, strict=True)
        assert type(result) is type(expected)


@pytest.mark.parametrize("operation", ["sum", "max"])
def test_what_cannot_be_reduced_is_one_error_on_every_rank(comm, operation):
    cases = [(last, 1.0, "array of numbers") for last in (None, "1", [[1], [1, 2]], {}, 10**30)]
    if operation == "max":
        cases.append((1j, 1.0, "must be real"))
    if comm.size > 1:
        shapes = [(0,), (), (6,), (3, 2)]
        cases += [(np.ones(shape), np.ones((2, 3)), "one shape") for shape in shapes]
    for last, others, reason in cases:
        with pytest.raises(S2dwError, match=reason) as refusal:
            getattr(Ranks(comm), operation)(values_by_rank(comm, last, others)[comm.rank])
        assert len(set(comm.allgather(str(refusal.value)))) == 1


def test_the_packages_own_reductions_take_one_collective_each(comm):
    calls = []

    class Counting(type(comm)):
        def Iallreduce(self, *arguments):
            calls.append(arguments)
            return super().Iallreduce(*arguments)

    team = Team(comm)
    team._private = Counting(comm)
    with team.agree():
        pass
    assert team.sum(1.0) == comm.size
    assert team.max(comm.rank) == comm.size - 1
    assert len(calls) == (3 if comm.size > 1 else 0)
