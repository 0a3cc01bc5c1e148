import numpy as np
import pandas as pd
import pytest

from mne_ripples.analysis import tune_migliorelli
from mne_ripples.analysis._zones._thresholds import count_matches, leave_one_out, score_counts
from mne_ripples.detectors import Migliorelli

TABLE_2 = [
    (35, 16, 9, 68.6, 79.5, 73.7),
    (38, 17, 10, 69.1, 79.2, 73.8),
    (43, 20, 11, 68.2, 79.6, 73.5),
    (21, 10, 5, 67.7, 80.8, 73.7),
    (18, 8, 5, 69.2, 78.3, 73.5),
    (13, 6, 4, 68.4, 76.5, 72.2),
    (17, 7, 5, 70.8, 77.3, 73.9),
    (20, 9, 5, 69.0, 80.0, 74.1),
    (22, 10, 5, 68.8, 81.5, 74.6),
]


@pytest.mark.parametrize("row", TABLE_2)
def test_the_papers_table_2(row):
    scores = score_counts(*row[:3])
    found = [100 * scores[name] for name in ("recall", "precision", "f1")]
    assert found == pytest.approx(row[3:], abs=0.06)


def test_matches_need_half_of_both_and_are_one_to_one():
    truth = np.array([[0.0, 10], [20, 30], [40, 50]])
    marks = np.array([[1.0, 9], [2, 11], [22, 26], [35, 60]])
    assert count_matches(marks, truth, 0.5) == 1
    assert count_matches(marks, truth, 0) == 3
    assert count_matches(marks[:0], truth, 0.5) == 0


def test_a_patient_has_no_say_in_its_own_fold():
    f1 = {0: [1.0, 0.0], 1: [0.4, 0.5], 2: [0.4, 0.5]}
    rows = [(p, sd, 10, f1[p][i]) for p in f1 for i, sd in enumerate([2, 3])]
    curves = pd.DataFrame(rows, columns=["patient", "threshold", "min_energy", "f1"])
    assert leave_one_out(curves)["threshold"].tolist() == [3, 2, 2]


def test_tuning_finds_the_threshold_that_works_and_beats_chance(patient):
    raws, truths = [], []
    for start in (0, 32):
        raws.append(patient.raw.copy().pick("grad").crop(start, start + 24))
        truths.append(patient.ripples.assign(onset=patient.ripples["onset"] - start))
    detector = Migliorelli(window=None, center=patient.foci[0], band=(80, 200), fine_size=3)
    options = {"thresholds": [2.25, 30], "energies": [0, 20, 60], "n_permutations": 99}
    tuning = tune_migliorelli(raws, [patient.fwd] * 2, truths, detector=detector, **options)
    assert tuning.detector.threshold == 2.25 and tuning.detector.window is None
    inside = [truth["onset"].between(0, 24).sum() for truth in truths]
    assert (tuning.scores["tp"] + tuning.scores["fn"]).tolist() == inside
    assert (tuning.folds["f1"] > 0.5).all() and (tuning.folds["chance_f1"] < 0.05).all()
    assert (tuning.folds["p_value"] == 0.01).all()
    assert len(tuning.curves) == 12 and "2.25 SD" in repr(tuning)


def test_one_patient_is_too_few(patient):
    with pytest.raises(ValueError, match="at least two patients"):
        tune_migliorelli([patient.raw], [patient.fwd], [patient.ripples])
