"""Every command and public function is in each law's table, or is exempt from it for a reason."""

import inspect

import pytest
from laws import test_containers, test_gaps, test_linearity, test_parallelism, test_round_trips
from laws.operations import exempt_names
from laws.test_outputs import commands_of

from s2dw_mpi import apps, observed, transform
from s2dw_mpi.cli import parser

LAWS = [test_linearity, test_gaps, test_containers, test_round_trips, test_parallelism]
# A class's name stands for all of its methods.
EXEMPT_FROM_ALL = {
    "they give tables, sizes or plans, and see no sky": [
        *("cmb_spectrum", "gaussian_beam", "pixel_window", "needlets", "responses", "Bands"),
        *("plan", "so3_grid", "Transform.grid", "Transform.matching", "Transform.require_memory"),
        *("MapTransform.require_memory", "Field.transfer", "Field.warn_of_unused"),
        *("Observation.transfer", "Observation.sigmas", "Observation.noise"),
        "Observation.overridden_by",
        "BandFilter.response",
        "ScatteringTransform.require_memory",
    ],
    "they only hand over or store what is there, and the tables' calls go through them": [
        *("Coefficients.items", "Coefficients.copy", "Coefficients.gather"),
        *("CoefficientStream.items", "IlcWeights.save", "IlcWeights.map"),
        *("LocalSpectra.to_xarray", "Separated.remove_notes"),
    ],
    "its command only passes the flags on to it": ["file_scattering"],
    "they are parts of applications, and are tried within those": [
        *("ConjugateGradients", "EdgeCheck", "Ensemble", "GaussianSkies", "GeneralisedGaussian"),
    ],
}


def public_names():
    """The commands, the functions, and the methods that each public class defines."""
    names = {f"s2dw-mpi {command}" for command in commands_of(parser.build())}
    for module in (apps, observed, transform):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value):
                names |= {f"{name}.{method}" for method in public_methods(value)}
            else:
                names.add(name)
    return names


def public_methods(kind):
    members = [name for name in vars(kind) if not name.startswith("_")]
    return [name for name in members if inspect.isroutine(getattr(kind, name))]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.__name__)
def test_every_command_and_function_is_tried_or_exempt(law):
    public = public_names()
    classes = {name.split(".")[0] for name in public}
    tried = {name for operation in law.TABLE for name in operation.names}
    exempt = exempt_names(EXEMPT_FROM_ALL) | exempt_names(law.EXEMPT)

    overlooked = {name for name in public - tried if not {name, name.split(".")[0]} & exempt}
    assert not overlooked, "add each to operations.py, or to the law's exemptions with a reason"
    assert not (tried | exempt) - public - classes, "these are no longer public"
    assert not tried & exempt
