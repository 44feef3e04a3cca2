"""The places of the Wigner sums."""

from dataclasses import replace

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi.core.sum_columns import SumColumns
from s2dw_mpi.parallel.workload import PotentialLoad, column_length
from s2dw_mpi.sphere.description import Description


def test_direct_blocks_keep_the_column_of_a_potential_that_ends_among_them():
    wavelets = Wavelets(720, 3)
    work = Transform(wavelets)._engine.workload(Description(wavelets, "equiangular"), [0])
    load = replace(work.depths[0], potentials=(PotentialLoad(2, 720), PotentialLoad(0, 10)))
    columns = SumColumns(replace(work, depths=(load,)))
    assert columns.rows_needed(work.first_derived_block - 1) == 3 * column_length(720)
    assert columns.rows_needed(work.first_derived_block) == column_length(720)
