import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import matthews_corrcoef, roc_auc_score

from mne_ripples.analysis import average_roc, compare_zones, predict_outcomes
from mne_ripples.analysis._clinical._selection import choose_leaving_out, permutation_p

THRESHOLDS = np.arange(21) / 20


def _null_cohort(rng):
    """Resections that drift with the threshold, as real ones do, and unrelated outcomes."""
    n = rng.integers(10, 31)
    drift = rng.normal(size=(n, 1)) + rng.normal(0, rng.uniform(0.2, 1), (n, 21)).cumsum(1)
    return drift > 0, np.arange(n) < round(n * rng.uniform(0.4, 0.7))


def test_p_holds_its_level_in_1000_null_cohorts():
    rng = np.random.default_rng(0)
    p = np.array([permutation_p(*_null_cohort(rng), 199, rng) for _ in range(1000)])
    assert ((p < 0.05).mean(axis=0) <= 0.06).all()
    assert ((p < 0.05).mean(axis=0) > 0.01).all()


def test_the_choice_equals_a_plain_loop():
    resected, good = np.random.default_rng(1).random((9, 6)) > 0.5, np.arange(9) < 5
    for i, chosen in enumerate(choose_leaving_out(resected, good[None])[0]):
        columns, truth = np.delete(resected, i, 0).T, np.delete(good, i)
        merits = [(np.sum(c == truth), round(matthews_corrcoef(truth, c), 9)) for c in columns]
        assert chosen == merits.index(max(merits))


def test_spikes_and_rank_tests():
    rng, good = np.random.default_rng(0), np.arange(16) < 9
    percent = np.where(good, 75, 25) + rng.uniform(-20, 20, 16)
    near, far = (100 - percent) / 4e3, rng.uniform(0.02, 0.04, 16)
    spikes = np.resize([80, 20, 10], 16)
    sweeps = {
        i: pd.DataFrame(
            {
                "zone": ["onset_zone", "onset_zone", "spikes"],
                "threshold": [0, 0.5, 0],
                "resected_percent": [0, percent[i], spikes[i]],
                "distance": [0.05, near[i], far[i]],
            }
        )
        for i in range(16)
    }
    engel = dict(enumerate(np.where(good, 1, 3)))
    onset = predict_outcomes(sweeps, engel)
    assert onset.summary.loc["leave_one_out", "p_value"] < 0.002
    expected = [
        stats.mannwhitneyu(percent[good], percent[~good]).pvalue,
        stats.mannwhitneyu(near[good], near[~good]).pvalue,
        2 / 2**9,  # nearer than the spikes in all nine
    ]
    np.testing.assert_allclose(onset.rank_tests["p_value"], expected)
    assert onset.rank_tests.loc["distance", "other_median"] == np.median(near[~good])
    row = predict_outcomes(sweeps, engel, zone="spikes").summary.iloc[0]
    assert row[["tp", "fn", "fp", "tn"]].tolist() == [3, 6, 3, 4]
    # With no threshold to choose, shuffling is Fisher's one-sided test.
    exact = stats.fisher_exact([[3, 6], [3, 4]], alternative="greater").pvalue
    assert row["corrected_p"] == pytest.approx(exact, abs=0.03)
    assert len(onset.plot().axes) == 3


def test_the_roc_of_a_cohort(planted, line):
    def result(counts):
        sensors = np.repeat(np.arange(8), counts)
        return planted(line, [(e, k, 100 * e + 50, 20) for e, k in enumerate(sensors)], seconds=5)

    ieeg, truth = result([5, 5, 0, 0, 0, 0, 0, 0]), np.arange(8) < 2
    counts = {"a": [10, 7, 4, 1, 0, 0, 0, 0], "b": [6, 10, 0, 0, 8, 2, 0, 0]}
    patients = {name: compare_zones(result(each), ieeg=ieeg) for name, each in counts.items()}
    roc = average_roc(patients, zone="ripple_zone")
    assert roc.threshold == 0.55  # the strictest that keeps both true sensors of both patients
    expected = [[roc_auc_score(truth, counts[k]), 1, s, 0] for k, s in (("a", 1), ("b", 5 / 6))]
    np.testing.assert_allclose(roc.patients, expected)
    at_top = roc.curve.set_index("threshold").loc[1.0]
    assert at_top.tolist() == [0.5, 1]
    assert roc.plot().axes[0].lines[1].get_xydata().tolist() == [[pytest.approx(1 / 12), 1]]
    with pytest.raises(ValueError, match="at least 2 patients"):
        average_roc(patients)  # no ripple spread
