"""Makes a signal of spin 1 from the eastward and northward components of a vector.

The signal is v_theta + i v_phi. Theta runs southwards, so that is -v + iu, or i (u + iv).
"""

from dataclasses import dataclass, replace

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.sphere.units import is_stated, unit_factor
from s2dw_mpi.sphere.values import VECTOR

from .components import (
    AUTO,
    USUAL_NAMES,
    component_names,
    is_component,
    vector_advice,
    vector_pairs,
)
from .labels import Labels
from .loader import Loader
from .map_loader import MapLoader
from .objects.held import ObjectPath
from .polarisation import ComplexMapLoader, joined_loader
from .reading import Reading

# The words by which a caller that transforms nothing, such as a picture, knows this warning.
ONE_COMPONENT = "seems to be one component of a vector"


@dataclass(kw_only=True)
class VectorLoader(ComplexMapLoader):
    """Its sources hold u + iv."""

    def load(self, team: Team) -> SkyMap:
        sky = super().load(team)
        sky.values *= 1j
        return sky

    def as_stored(self, values: np.ndarray) -> np.ndarray:
        return -1j * values


def _is_asked_for(reading: Reading) -> bool:
    return bool(reading.vector) and reading.vector != AUTO


def readings_of_inputs(reading: Reading) -> tuple[Reading, Reading]:
    """The options for an input and for its second input. Each of two holds one component."""
    if not _is_asked_for(reading):
        return reading, reading
    east, north = component_names(reading.vector)
    if reading.field is not None:
        raise S2dwError("`vector` chooses the two fields itself; leave out `field`")
    if reading.spin not in (None, 1):
        raise S2dwError(f"a vector has spin 1, not {reading.spin}; leave out `spin`")
    if east == north and not reading.second_input:
        raise S2dwError(f"`vector` names {east} twice, and expects two different fields")
    if not reading.second_input:
        both = replace(reading, components=(east, north), spin=1)
        return both, both
    return replace(reading, components=(east,)), replace(reading, components=(north,))


def vector_loader(reading: Reading, sources: list[Loader]) -> Loader | None:
    """The loader of a vector, if the user or the inputs say that they hold one."""
    first = sources[0]
    stated = first.metadata.pop(VECTOR, None)  # by a file of our own
    if first.parts == 1 or reading.field is not None or reading.spin not in (None, 1):
        stated = None
    is_left_to_file = reading.field is None and reading.spin is None
    if stated and first.grid is None:
        first.metadata[VECTOR] = stated
        return None

    names = _names_of_parts(sources)
    pairs = vector_pairs(reading.fields_seen)
    is_pair = names in pairs or (len(sources) == 2 and names[::-1] in pairs)
    # Two files are the parts of a complex scalar unless the user asks for more.
    may_join = len(sources) == 1 or reading.vector == AUTO or isinstance(first.path, ObjectPath)
    is_recognised = stated or (is_left_to_file and not first.spin and is_pair and may_join)
    if not _is_asked_for(reading) and not is_recognised:
        _advise(reading, first, names)
        return None

    if len(sources) == 2 and names[::-1] in pairs:
        sources = sources[::-1]
        names = names[::-1]
    _require_components(reading, sources, names, pairs)
    if stated and not _is_asked_for(reading):
        names = tuple(component_names(stated))
    elif len(set(names) - {""}) != 2:
        names = USUAL_NAMES
    loader = VectorLoader(**vars(joined_loader(sources)))
    loader.spin = 1
    loader.metadata[VECTOR] = ",".join(names)
    if len(sources) == 2:
        _label_both(loader, sources, names)
    return loader


def _names_of_parts(sources: list[Loader]) -> tuple[str, ...]:
    maps = [source for source in sources if isinstance(source, MapLoader)]
    if len(maps) == 1 and len(sources) == 1:
        return tuple(column.name for column in maps[0].columns)
    return tuple(str(source.metadata.get("field", "")) for source in sources)


def _advise(reading: Reading, first: Loader, names: tuple[str, ...]) -> None:
    """Says so if a vector's components are read as something else, which may not be meant."""
    if first.grid is None or reading.spin == 0:
        return
    advice = vector_advice(reading.fields_seen)
    pairs = vector_pairs(reading.fields_seen)
    spin = first.spin if reading.spin is None else reading.spin
    if abs(spin) == 1 and pairs:
        reading.assume(
            "is read with its two fields as the real and imaginary parts, so that for eastward and "
            f"northward components E is the rotational part and B the divergent one{advice}"
        )
    elif not spin and (names in pairs or names[::-1] in pairs):
        reading.assume(
            f"is read as the complex scalar {names[0]} + i {names[1]}, which is not continuous at "
            f"the poles{advice}; pass `spin=0` if a scalar is meant"
        )
    elif not spin and len(names) == 1 and is_component(names[0], reading.fields_seen):
        _advise_on_one_component(reading, names[0])
    elif not spin and pairs and reading.field is None and not reading.second_input:
        reading.assume(f"has the components of a vector, and is read as a scalar{advice}")


def _advise_on_one_component(reading: Reading, name: str) -> None:
    remedy = "give the other component as `second_input`, with `vector='u,v'`"
    for east, north in vector_pairs(reading.fields_seen):
        if name in (east, north):
            remedy = f"read both with `vector='{east},{north}'`"
    reading.assume(
        f"has {name}, which {ONE_COMPONENT}, and is read as a scalar, which "
        f"is wrong at high latitudes, where east and north turn; {remedy}; pass `spin=0` if a "
        "scalar is meant"
    )


def _require_components(
    reading: Reading, sources: list[Loader], names: tuple[str, ...], pairs: list[tuple[str, str]]
) -> None:
    first = sources[0]
    if first.grid is None:
        raise S2dwError(f"{reading.path} holds a_lm, and `vector` is for maps; pass `spin=1`")
    if len(sources) == 1 and first.parts == 1:
        raise S2dwError(
            f"a vector needs two fields, and {reading.path} gives one; pass `second_input` with "
            "the northward one"
        )
    if names[::-1] in pairs:
        reading.assume(
            f"is read with {names[0]} as eastward and {names[1]} as northward, though they seem to "
            f"be the other way round{vector_advice(reading.fields_seen)}"
        )
    columns = first.columns if isinstance(first, MapLoader) else []
    units = [column.units for column in columns if is_stated(column.units)]
    if len(units) == 2 and unit_factor(*units) != 1:
        raise S2dwError(f"{reading.path} has components in different units: {' and '.join(units)}")


def _label_both(loader: Loader, sources: list[Loader], names: tuple[str, ...]) -> None:
    """Gives the first input's labels the second's variable too, so that both are written."""
    east, north = (Labels.of(source.metadata) for source in sources)
    if not east or not north:
        return
    attributes = [*east.variables.values(), *north.variables.values()]
    variables = dict(zip(names, attributes, strict=True))
    loader.metadata |= replace(east, variables=variables).metadata
    if loader.labels:
        loader.labels = replace(loader.labels, variables=variables)
