"""The MPI exchanges between the stages of a transform.

The orders m are handled in *blocks* of eight. A *cell* is one complex number for each order of a
block, and is the unit of every count and offset that goes to MPI. A transform proceeds in *rounds*.
In each round, a process group called a *crew* works on a few blocks, its *tile*. The ranks of the
crew split the range of l between them, and each block has one *finisher* among them, which
completes its sums and does its FFTs in theta. `parallel/layout.py` decides all of this.

So in one round of analysis, the data are laid out in four ways, joined by three all-to-alls:

    a rank holds                                                       and passes them on by
    1. a slice of the a_lm, in healpy's order                          `AlmExchange`
    2. its range of l for the tile's blocks, and the sums over that    `SumExchange`
    3. every ring of the blocks that it finishes                       `RingExchange`
    4. every block of its own rings

Each exchange serves all depths at once, and synthesis runs its adjoint. The counts and offsets are
found once, when the plan is made. What a rank would send to itself stays where it is.
"""

from .alm import Rows
from .rounds import Round, plan_rounds

__all__ = ["Round", "Rows", "plan_rounds"]
