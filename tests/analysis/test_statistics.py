import numpy as np
import pytest
from scipy import stats

from mne_ripples.analysis._clinical._statistics import (
    phi_coefficient,
    roc_curve,
    score_channels,
    summarize_roc,
)


@pytest.mark.parametrize("seed", range(10))
def test_roc_matches_the_rank_statistic_and_a_search(seed):
    rng = np.random.default_rng(seed)
    truth = np.arange(60) < rng.integers(1, 30)
    scores = rng.poisson(1 + 2 * truth).astype(float)
    found = summarize_roc(roc_curve(scores, truth))
    u = stats.mannwhitneyu(scores[truth], scores[~truth]).statistic
    assert found["auc"] == pytest.approx(u / truth.sum() / (~truth).sum())

    def index(cut):
        return (scores[truth] >= cut).mean() - (scores[~truth] >= cut).mean()

    assert found["youden"] == pytest.approx(max(map(index, scores)))
    assert index(found["threshold"]) == pytest.approx(found["youden"])


@pytest.mark.parametrize("seed", range(5))
def test_phi_is_the_correlation_of_prediction_and_truth(seed):
    counts = np.random.default_rng(seed).integers(1, 9, 4)
    truth, predicted = np.repeat([[1, 1, 0, 0], [1, 0, 1, 0]], counts, axis=1)
    assert phi_coefficient(*counts) == pytest.approx(np.corrcoef(truth, predicted)[0, 1])
    assert np.isnan(phi_coefficient(counts[0], 0, counts[2], 0))


def test_roc_needs_both_classes():
    assert np.isnan(summarize_roc(roc_curve(np.arange(4.0), np.zeros(4, bool)))["auc"])


def test_intervals_are_clopper_pearson():
    truth = np.arange(30) < 6
    scores = score_channels((np.arange(30) >= 2) & (np.arange(30) < 9), truth)
    for name, hits, total in [("sensitivity", 4, 6), ("specificity", 21, 24)]:
        assert scores[name] == hits / total
        assert stats.binom.sf(hits - 1, total, scores[f"{name}_low"]) == pytest.approx(0.025)
        assert stats.binom.cdf(hits, total, scores[f"{name}_high"]) == pytest.approx(0.025)
