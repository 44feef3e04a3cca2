"""Linear things are linear, and metadata never change their arithmetic."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from laws import skies
from laws.inputs import Inputs
from laws.operations import INSPECTORS, MAKERS, OPERATIONS, case
from laws.outcomes import are_close, largest, values_of

from s2dw_mpi import Coefficients

TABLE = [operation for operation in OPERATIONS if operation.linear]
EXEMPT = {
    "they take no sky": [*MAKERS, *INSPECTORS, "Noise.draw"],
    "they are quadratic": ["s2dw-mpi local", "local_spectra", "LocalAnalysis.apply"],
    "they adapt to the data": [
        *("s2dw-mpi denoise", "s2dw-mpi deconvolve", "denoise", "deconvolve", "shrink", "ilc"),
        *("Denoised.map", "Restored.map", "Separated.map"),
        *("s2dw-mpi imitate", "imitate", "Imitation.map"),
    ],
    "they give statistics or pictures": [
        *("s2dw-mpi stats", "s2dw-mpi significance", "s2dw-mpi strings detect", "s2dw-mpi plot"),
        *("statistics", "file_statistics", "significance", "Field.noise"),
        *("ScatteringTransform.covariances", "ScatteringTransform.with_gradient"),
        *("s2dw-mpi scattering", "scattering", "Scattering.save"),
    ],
    "it copies a table beside the values of coefficients_at": ["s2dw-mpi sample"],
    "they take a maximum": ["Coefficients.dominant_orientation", "DepthMaps.dominant_orientation"],
}
# The first two of these once changed what a synthesis gave.
MISLEADING = {
    "removed_monopole_and_dipole": "100 20 30 40",
    "masked": 1,
    "masked_pixels": 7,
    "projection_residual": 0.5,
}
# Whether a mask is given, and the seed and the factor of each of the two skies.
SUMS = {
    "2a - b, masked": (True, (0, 2), (1, -1)),
    "2a - b": (False, (0, 2), (1, -1)),
    "a - a, masked": (True, (0, 1), (0, -1)),
}
QUICK = "2a - b, masked"


class Term(Inputs):
    """One sky of a sum. All of them are combined with one set of an ILC's weights."""

    weights_from = None

    def __getitem__(self, name):
        if name == "weights" and self.weights_from:
            return self.weights_from[name]
        return super().__getitem__(name)


class Sum(Term):
    """A sum of skies, whose coefficient files are the sums of theirs, as a user would add them."""

    def __init__(self, folder, terms):
        first = terms[0][0]
        channels = sum(factor * term.source.channels for term, factor in terms)
        sky = replace(first.source, channels=channels)
        super().__init__(folder, sky, masks_land=first.masks_land)
        self.terms = terms
        self.weights_from = first
        self.metadata = MISLEADING

    def __getitem__(self, name):
        if name in ("h5", "s2dw", "m", "masked") and name not in self.words:
            self.words[name] = self._sum_of_files(name)
        return super().__getitem__(name)

    def _sum_of_files(self, name):
        (first, first_factor), (second, second_factor) = self.terms
        total = Coefficients.load(first[name])
        other = Coefficients.load(second[name])
        for depth in total.depths:
            total[depth] = first_factor * total[depth] + second_factor * other[depth]
        total.scaling = first_factor * total.scaling + second_factor * other.scaling
        total.metadata.update(self.metadata)
        path = self.folder / first[name].name
        total.save(path)
        return path


@pytest.fixture(scope="module")
def sum_of(tmp_path_factory):
    @cache
    def term(seed, masks_land):
        sky = skies.random_sky(seed=seed)
        inputs = Term(tmp_path_factory.mktemp("term"), sky, masks_land=masks_land)
        inputs.weights_from = term(0, masks_land) if seed else None
        return inputs

    @cache
    def make(name):
        masks_land, *seeds_and_factors = SUMS[name]
        terms = [(term(seed, masks_land), factor) for seed, factor in seeds_and_factors]
        return Sum(tmp_path_factory.mktemp("sum"), terms)

    return make


@pytest.mark.parametrize(
    ("operation", "name"),
    [case(each, name, slow=name != QUICK) for name in SUMS for each in TABLE],
)
def test_linear_things_are_linear(operation, name, sum_of):
    total = sum_of(name)
    terms = [(values_of(operation.result(term)), factor) for term, factor in total.terms]
    results = values_of(operation.run(total))

    assert results.keys() == terms[0][0].keys()
    assert any(largest(values) for values in terms[0][0].values())
    for piece, actual in results.items():
        expected = np.asarray(sum(factor * values[piece] for values, factor in terms))
        assert are_close(actual, expected, scale=largest(terms[0][0][piece])), piece
