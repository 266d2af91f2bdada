"""The modes of G behind a readout, against the dense matrix."""

import numpy as np
import pytest
from mpi4py import MPI

from dirgnm.methods.spectrum import _modes
from dirgnm.methods.weighting import Weighting


@pytest.mark.parametrize("error", [0, 1e-9])
@pytest.mark.parametrize("seed", range(20))
def test_they_give_it_back_from_a_singular_inexact_gram_matrix(seed, error):
    random = np.random.default_rng(seed)
    scales = 10 ** random.uniform(-4, 4, 60)  # of the raw values, which the readout undoes
    scales[0] = 0
    rows = random.standard_normal((60, 40)) * np.logspace(0, -7, 40) * scales[:, None]
    readout, gram = random.standard_normal((90, 60)) / np.where(scales, scales, 1), rows @ rows.T
    weighting = Weighting.statistical(np.ones(90), random.uniform(1, 9, 90), random.standard_normal((5, 90)))
    spectrum = _modes(gram * random.normal(1, error, gram.shape), readout, weighting, MPI.COMM_SELF, 1)
    values, vectors = spectrum.values, spectrum.vectors
    factor, allowed = weighting.apply((readout @ rows).T), 1e-13 + 10 * error
    assert np.linalg.norm(vectors.T * values @ vectors - factor.T @ factor, 2) < allowed * values[0]
    leading = vectors[values > 1e-8 * values[0]]
    np.testing.assert_allclose(leading @ leading.T, np.eye(len(leading)), atol=1e-7)


def test_data_that_do_not_depend_on_the_unknown_have_none():
    spectrum = _modes(np.zeros((3, 3)), np.ones((4, 3)), Weighting.plain(np.ones(4), np.ones(4)), MPI.COMM_SELF, 1)
    assert spectrum.values.shape == (0,)
    assert spectrum.vectors.shape == (0, 4)
