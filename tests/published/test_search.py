"""Meta-atoms and Algorithm 1."""

import numpy as np
import pytest
from truth import gaussian

from gr_mhomp import atoms, hierarchical_search, meta_atoms


def test_theorem_1_a_response_is_a_fourier_transform(rng):
    atom, grid = gaussian(rng, 40), np.arange(256) / 256
    response = atom.conj() @ atoms(np.arange(40), grid)
    np.testing.assert_allclose(response, np.fft.fft(atom.conj(), 256), atol=1e-10)


@pytest.mark.parametrize("first_position", [-127.5, 0, 1000])
def test_corollary_a_sinc_convolves_the_response_with_a_rectangle(first_position):
    positions, centre, width = first_position + np.arange(256), 0.3, 0.125
    middle, probes = positions.mean(), np.linspace(0, 1, 400)
    response = meta_atoms(positions, [centre], width)[:, 0].conj() @ atoms(positions, probes)
    shifts = width * ((np.arange(2000) + 0.5) / 2000 - 0.5)
    smeared = (atoms(positions - middle, centre + shifts).conj().T @ atoms(positions - middle, probes)).mean(axis=0)
    np.testing.assert_allclose(abs(response) / abs(response).max(), abs(smeared) / abs(smeared).max(), atol=1e-4)
    level = abs(response) / abs(response).max()
    assert level[abs(probes - centre) < 0.45 * width].min() > 0.8
    assert level[abs(probes - centre) > 0.55 * width].max() < 0.1


@pytest.mark.parametrize(("branching", "steps"), [(2, 12), (3, 7), (5, 5), (64, 2)])
@pytest.mark.parametrize("window", [(0, 1), (-0.2, 0.35)])
def test_the_search_ends_in_the_leaf_that_holds_a_clean_path(rng, branching, steps, window):
    positions, leaf = np.arange(101) + 7.0, (window[1] - window[0]) / branching**steps
    for parameter in rng.uniform(*window, 20):
        found = hierarchical_search(atoms(positions, [parameter])[:, 0], positions, window, branching, steps)
        assert abs(found.parameter - parameter) < 0.75 * leaf
        assert found.multiplications == 101 * branching * steps


def test_the_search_matches_algorithm_1_written_out(rng):
    positions, signal = np.sort(rng.uniform(0, 50, 37)), gaussian(rng, 3, 5, 37)
    centre, width = 0.5, 1.0
    for _ in range(6):
        width /= 3
        centres = centre + width * np.array([-1, 0, 1])
        correlations = signal @ meta_atoms(positions, centres, width).conj()
        best = np.sum(abs(correlations) ** 2, axis=(0, 1)).argmax()
        centre = centres[best]
    found = hierarchical_search(signal, positions, (0, 1), 3, 6)
    assert found.parameter == pytest.approx(centre)
    np.testing.assert_allclose(found.correlation, correlations[..., best], atol=1e-5)


def test_the_search_serves_a_users_own_matching_pursuit():
    positions = np.arange(128.0)
    residual, found = atoms(positions, [0.2, 0.7]) @ [1, 0.3j], []
    for _ in range(2):
        parameter, correlation, _ = hierarchical_search(residual, positions, (0, 1), steps=14)
        residual = residual - correlation * atoms(positions, [parameter])[:, 0] / np.sqrt(128)
        found.append(parameter)
    np.testing.assert_allclose(found, [0.2, 0.7], atol=2e-4)
    assert np.mean(abs(residual) ** 2) < 1e-3


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ((np.ones(3), [0, 1], (0, 1)), "signal"),
        ((np.ones(2), [0, 1], (1, 0)), "window"),
        ((np.ones(2), [0, 1], (0, 1), 1), "branching"),
        (([np.nan, 1], [0, 1], (0, 1)), "NaN"),
    ],
)
def test_bad_arguments_are_named(arguments, named):
    with pytest.raises(ValueError, match=named):
        hierarchical_search(*arguments)
