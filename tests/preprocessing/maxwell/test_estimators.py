import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_ripples.preprocessing.maxwell import _estimators as est
from mne_ripples.preprocessing.maxwell._crossfade import even_knots, fade_weights, windows_over


@pytest.mark.parametrize("seed", range(3))
def test_leave_one_out_equals_the_loop(seed):
    rng = np.random.default_rng(seed)
    basis = rng.normal(size=(40, 12)) * np.logspace(0, 4, 12)
    data = rng.normal(size=(40, 5))
    expected = [
        basis[i] @ np.linalg.lstsq(np.delete(basis, i, 0), np.delete(data, i, 0), rcond=None)[0]
        for i in range(40)
    ]
    assert_allclose(est.leave_one_out(est.residual_projector(basis)) @ data, expected, atol=1e-9)


def test_filters_equal_the_formula_of_the_paper():
    rng = np.random.default_rng(0)
    basis, factor = rng.normal(size=(30, 10)), rng.normal(size=(10, 8))
    noise = rng.uniform(0.5, 2, 30)
    cx, cn = factor @ factor.T, np.diag(noise**2)
    expected = cx @ basis.T @ np.linalg.inv(basis @ cx @ basis.T + cn)
    filters = est.moment_filters(basis / noise[:, None], factor) / noise
    assert_allclose(factor @ filters, expected, atol=1e-10)


def test_noise_of_each_sensor_is_recovered_under_a_strong_signal():
    rng = np.random.default_rng(0)
    basis, noise = rng.normal(size=(60, 20)), rng.uniform(0.9, 1.3, 60)
    noise[7] = 40
    cov = 1e4 * basis @ basis.T + np.diag(noise**2)
    with_artefact = cov + np.diag(1e6 * (np.arange(60) == 3))
    found = est.sensor_noise(basis, np.array([cov, with_artefact, cov]), np.zeros(60))
    assert_allclose(found, noise, rtol=0.03)


def test_covariances_of_the_moments_are_recovered():
    rng = np.random.default_rng(0)
    basis, inner, outer = rng.normal(size=(60, 9)), rng.normal(size=(6, 6)), rng.normal(size=(3, 3))
    fields = np.c_[basis[:, :6] @ inner, basis[:, 6:] @ outer]
    factor = est.internal_factor(basis, 6, fields @ fields.T + np.eye(60))
    assert_allclose(factor @ factor.T, inner @ inner.T, atol=0.005)
    factor = est.external_factor(basis, 6, fields @ fields.T + 4 * np.eye(60))
    assert_allclose(factor @ factor.T, outer @ outer.T, atol=1e-9)


@pytest.mark.parametrize("length", [1, 70, 160, 249, 1003])
def test_fades_sum_to_one(length):
    knots, total = even_knots(5, 5 + length, 100), np.zeros(length)
    for first, last in windows_over(knots, 5, 5 + length):
        total[first - 5 : last - 5] += fade_weights(knots, first, last)
    assert_allclose(total, 1)
