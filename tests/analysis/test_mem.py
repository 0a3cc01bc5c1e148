import numpy as np
import pytest
from scipy import linalg, optimize, sparse
from scipy.sparse.csgraph import shortest_path

from mne_ripples.analysis._sources._mem import Dual, Mesh, grow_parcels, score_sources, solve_mem


def _problem(seed):
    rng = np.random.default_rng(seed)
    gain = rng.normal(size=(12, 30))
    parcels = np.split(rng.permutation(30), [3, 10, 14, 22])
    roots = [rng.normal(size=(len(at), len(at))) / 5 for at in parcels]
    return gain, 5 * rng.normal(size=12), parcels, [root @ root.T for root in roots]


def _lattice(n):
    line = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(n, n))
    return sparse.csr_array(sparse.kronsum(line, line))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("size", [1e-3, 1, 1e3])
def test_gaussian_solution_when_every_parcel_is_active(seed, size):
    gain, data, parcels, covariances = _problem(seed)
    sigma = np.zeros((30, 30))
    for at, covariance in zip(parcels, covariances, strict=True):
        sigma[np.ix_(at, at)] = covariance
    expected = sigma @ gain.T @ np.linalg.solve(gain @ sigma @ gain.T + np.eye(12), size * data)
    found = solve_mem(gain, size * data, parcels, covariances, np.ones(5))
    np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_gradient_and_curvature_match_finite_differences(seed):
    rng = np.random.default_rng(seed)
    alpha = np.r_[0, 1, rng.random(3)]
    problem = Dual(rng.normal(size=(8, 20)), np.arange(20) // 4, alpha, rng.normal(size=8))
    point, steps = rng.normal(size=8) / 4, 1e-6 * np.eye(8)
    _, gradient, active = problem.evaluate(point)

    def slope(part):
        values = [
            problem.evaluate(point + h)[part] - problem.evaluate(point - h)[part] for h in steps
        ]
        return np.array(values) / 2e-6

    np.testing.assert_allclose(gradient, slope(0), atol=1e-7)
    np.testing.assert_allclose(problem.curvature(point, active), -slope(1), atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_solution_matches_the_plain_formulas(seed):
    gain, data, parcels, covariances = _problem(seed)
    alpha = np.array([0.0, 1e-4, 0.01, 0.3, 0.7])
    blocks = [gain[:, at] @ c @ gain[:, at].T for at, c in zip(parcels, covariances, strict=True)]

    def energies(dual):
        return np.array([dual @ block @ dual / 2 for block in blocks])

    def cost(dual):
        mixture = 1 - alpha + alpha * np.exp(energies(dual))
        return -dual @ data + dual @ dual / 2 + np.log(mixture).sum()

    dual = optimize.minimize(cost, np.zeros(12)).x
    active = alpha / (alpha + (1 - alpha) * np.exp(-energies(dual)))
    found = solve_mem(gain, data, parcels, covariances, alpha)
    for at, covariance, weight in zip(parcels, covariances, active, strict=True):
        np.testing.assert_allclose(found[at], weight * covariance @ gain[:, at].T @ dual, atol=1e-4)
    assert not found[parcels[0]].any()


def test_msp_scores_match_the_projector_form():
    gain, data, _, _ = _problem(0)
    unit = gain / np.linalg.norm(gain, axis=0)
    u, s, _ = np.linalg.svd(unit, full_matrices=False)
    order = np.argsort(-np.abs(u.T @ data))
    u = u[:, order[: np.argmax(np.cumsum(s[order]) >= 0.95 * s.sum()) + 1]]
    y = (u @ u.T @ data)[:, None]
    expected = np.diag(unit.T @ y @ np.linalg.pinv(y) @ unit)
    np.testing.assert_allclose(score_sources(gain, data), expected, atol=1e-10)
    assert score_sources(gain, gain[:, 7]).argmax() == 7


@pytest.mark.parametrize("seed", range(3))
def test_parcels_grow_from_the_best_score(seed):
    edges = sparse.block_diag([_lattice(14), sparse.csr_array((1, 1))], format="csr")
    scores = np.random.default_rng(seed).random(197) * (np.arange(197) < 196)
    parcel = grow_parcels(scores, Mesh.from_adjacency(edges))
    hops = shortest_path(edges, unweighted=True)
    assert (parcel[hops[scores.argmax()] <= 4] == 0).all()
    assert hops[scores.argmax()][parcel == 0].max() <= 8
    sizes = np.bincount(parcel)
    assert sizes[:-1].min() >= 3
    assert sizes[parcel[-1]] == 1  # the vertex with no edges


def test_coherence_is_diffusion_on_the_mesh():
    edges = _lattice(7).toarray()
    kernel = linalg.expm(0.3 * (edges - np.diag(edges.sum(1))))
    found = Mesh.from_adjacency(_lattice(7)).coherence.toarray()
    np.testing.assert_allclose(found, kernel.T @ kernel, atol=2e-3)
