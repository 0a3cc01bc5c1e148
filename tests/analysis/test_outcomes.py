import numpy as np
import pandas as pd
import pytest

from mne_ripples.analysis import predict_outcomes

THRESHOLDS = np.arange(21) / 20


def _cohort(percents, good, zone="onset_zone"):
    patients = {
        f"p{i}": pd.DataFrame({"zone": zone, "threshold": THRESHOLDS, "resected_percent": row})
        for i, row in enumerate(percents)
    }
    return patients, {f"p{i}": "IB" if ok else "III" for i, ok in enumerate(good)}


@pytest.mark.parametrize(
    "zone, threshold, counts, ppv, npv, accuracy, phi, p",
    [
        ("ripple_zone", 0.25, (5, 12, 0, 11), 100, 48, 57, 0.38, 0.125),
        ("ripple_zone", 0.5, (10, 7, 2, 9), 83, 56, 68, 0.40, 0.054),
        ("onset_zone", 0.55, (10, 7, 1, 10), 91, 59, 71, 0.50, 0.016),
        ("onset_zone", 0.35, (10, 6, 2, 9), 83, 60, 70, 0.44, 0.047),
    ],
)
def test_table_4_of_tamilia(zone, threshold, counts, ppv, npv, accuracy, phi, p):
    good = np.repeat([True, True, False, False], counts)
    # Exactly half is not "most of the zone".
    percents = np.full((len(good), 21), 50.0)
    percents[:, THRESHOLDS == threshold] = np.repeat([51, 50, 100, 0], counts)[:, None]
    best = predict_outcomes(*_cohort(percents, good, zone), zone=zone).summary.iloc[0]
    assert best["threshold"] == threshold
    assert tuple(best[["tp", "fn", "fp", "tn"]]) == counts
    assert [round(100 * best[k]) for k in ("ppv", "npv", "accuracy")] == [ppv, npv, accuracy]
    assert (round(best["phi"], 2), round(best["p_value"], 3)) == (phi, p)


def test_leaving_one_out_removes_the_flattery():
    rng = np.random.default_rng(0)
    cohorts = [_cohort(100 * rng.random((20, 21)), np.arange(20) < 10) for _ in range(12)]
    best, left_out = np.mean([predict_outcomes(*c).summary["accuracy"] for c in cohorts], axis=0)
    assert best > 0.67
    assert 0.35 < left_out < 0.6


def test_each_patient_gets_the_threshold_of_the_others():
    patients, engel = _cohort(100 * np.random.default_rng(1).random((9, 21)), np.arange(9) < 5)
    table = predict_outcomes(patients, engel).patients
    for name, sweep in patients.items():
        others = {other: value for other, value in patients.items() if other != name}
        threshold = predict_outcomes(others, engel).summary["threshold"].iloc[0]
        assert table.loc[name, "loo_threshold"] == threshold
        resected = sweep.set_index("threshold").loc[threshold, "resected_percent"] > 50
        assert table.loc[name, "loo_predicted"] == resected
    assert table["loo_threshold"].nunique() > 1


def test_engel_classes():
    patients, _ = _cohort(np.zeros((7, 21)), [True] * 7)
    engel = pd.Series(["Ia", "1D", 1.0, "Engel IIB", 2, "iii", "IV-B"], index=list(patients))
    assert predict_outcomes(patients, engel).patients["engel"].tolist() == [1, 1, 1, 2, 2, 3, 4]
    assert predict_outcomes(patients, engel, good_up_to=2).patients["good"].sum() == 5
    for wrong in ("V", "good", np.nan, True, 0):
        with pytest.raises(ValueError, match="'p0': .* is not an Engel class"):
            predict_outcomes(patients, {**engel, "p0": wrong})
    with pytest.raises(ValueError, match="'p0' has no Engel class"):
        predict_outcomes(patients, engel[1:])


def test_patients_without_a_zone_are_named():
    percents = np.r_[np.full((1, 21), np.nan), np.full((2, 21), 90), np.zeros((2, 21))]
    patients, engel = _cohort(percents, [True, True, True, False, False])
    with pytest.warns(RuntimeWarning, match="no ripple onset zone: p0"):
        outcomes = predict_outcomes(patients, engel)
    assert outcomes.excluded == ["p0"]
    assert "4 patients, accuracy 100%" in repr(outcomes)
    with pytest.raises(ValueError, match="at least 3 patients"):
        predict_outcomes({"p1": patients["p1"]}, engel)
    with pytest.raises(ValueError, match="'p0' has no resected percentages"):
        predict_outcomes({**patients, "p0": pd.DataFrame()}, engel)
    with pytest.raises(ValueError, match="'p0' lacks thresholds"):
        predict_outcomes({**patients, "p0": patients["p1"][:5]}, engel)
