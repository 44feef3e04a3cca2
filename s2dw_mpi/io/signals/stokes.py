"""Keeps Q and U from being taken for steps of a stack, which would treat each as a scalar."""

import re

from s2dw_mpi.errors import S2dwError

from .axes import Axis
from .reading import Reading
from .selection import selects_all
from .step_choice import StepChoice

STOKES = "stokes"  # the role of an unnamed axis that a format's custom reserves for I, Q and U
SPIN_ADVICE = "; for Q and U, pass `spin=2`"
_AXIS_NAMES = re.compile(r"stokes.*|iqu|tqu", re.I)


def is_stokes(axis: Axis) -> bool:
    """Whether an axis lists Stokes parameters, by its name, its labels or its format's custom."""
    return axis.role == STOKES or _is_said_to_be_stokes(axis)


def check_scalar_steps(reading: Reading, choice: StepChoice, *, is_named: bool) -> None:
    """Refuses a stack along Stokes parameters, and warns of one that may be.

    Args:
        is_named: Whether a selection names the axis, and so asks for just these steps.
    """
    axis = choice.axis
    if not choice.is_stacked or choice.follows or len(choice.places) < 2:
        return
    advice = "pass `spin=2` for Q and U, or `field=0` for the first plane"
    if _is_said_to_be_stokes(axis):
        raise S2dwError(
            f"{reading.path} has Stokes parameters along {axis.name}, and Q and U would be wrong "
            f"if each were taken as a scalar; {advice}"
        )
    if axis.role == STOKES and not is_named:
        raise S2dwError(
            f"{reading.path} has {axis.length} planes, which in a CAR image are usually Stokes "
            f"parameters; {advice}, or `select='{axis.name}=all'` if each is a scalar"
        )
    is_bare_triple = axis.length == 3 and axis.name == "axis0"
    doubt = (
        f"has {axis.length} maps along {axis.name}, and each is taken as a scalar, which is "
        f"wrong if they are Stokes parameters{SPIN_ADVICE}"
    )
    if axis.role == STOKES:
        reading.assume(doubt)
    elif is_bare_triple and not is_named and not selects_all(reading):
        reading.assume(f"{doubt}; if they are steps, pass `select='all'`")


def _is_said_to_be_stokes(axis: Axis) -> bool:
    if axis.role == "names" and axis.labels:
        words = [set(re.split(r"[^a-z0-9]+", label.lower())) for label in axis.labels]
        # A list of a model's variables may have q for humidity and u for wind, but has more too.
        has_q_and_u = any("q" in each for each in words) and any("u" in each for each in words)
        if has_q_and_u and all(each & set("itquv") for each in words):
            return True
    return bool(_AXIS_NAMES.fullmatch(axis.name))
