from datetime import UTC, datetime

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment

from mne_ripples.simulation import match_events


def table(onsets, duration=0.1, **columns):
    return pd.DataFrame(dict(onset=np.array(onsets, float), duration=duration, **columns))


def test_scores_by_hand():
    truth = table([1, 2, 3, 4], x=0.0, y=0.0, z=0.0)
    found = table([1.0, 1.05, 2.11, 3.13, 9], x=[0.003, 0.05, 0.005, 0, 0], y=0.0, z=0.0)
    match = match_events(found, truth, duration=120)
    assert match.truth["mark"].tolist() == [0, 2, -1, -1]
    assert (match.n_true, match.n_false, match.n_missed) == (2, 3, 2)
    assert (match.precision, match.recall, match.f1) == pytest.approx((0.4, 0.5, 4 / 9))
    assert (match.false_per_min, match.location_error) == pytest.approx((1.5, 0.004))
    assert "found" not in truth


@pytest.mark.parametrize("seed", range(20))
def test_no_pairing_has_more_pairs(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(0, 2, rng.integers(1, 20)), rng.uniform(0, 2, rng.integers(1, 20))
    overlap = np.abs(a[:, None] - b) <= 0.1
    match = match_events(table(a), table(b), tolerance=0)
    assert match.n_true == overlap[linear_sum_assignment(-1.0 * overlap)].sum()
    assert match.n_true == match.truth["found"].sum()


def test_nothing_and_other_runs():
    assert np.isnan(match_events(table([]), table([1])).precision)
    assert match_events(mne.Annotations([], [], []), table([1])).recall == 0
    assert match_events(table([1]), table([])).n_false == 1
    assert match_events(table([1], run=1), table([1], run=0)).n_true == 0
    with pytest.raises(ValueError, match="lacks the column duration"):
        match_events(table([1])[["onset"]], table([1]))


@pytest.mark.parametrize("date", [None, datetime(2020, 1, 1, tzinfo=UTC)])
def test_annotations_of_a_cropped_recording(date):
    raw = mne.io.RawArray(np.zeros((1, 1000)), mne.create_info(1, 100.0), first_samp=700)
    marks = mne.Annotations([2.0], [0.1], "ripple", extras=[dict(x=0.01, y=0.0, z=0.0)])
    raw.set_meas_date(date).set_annotations(marks)
    for found in (marks, raw.annotations):
        match = match_events(found, table([2], x=0.0, y=0.0, z=0.0), raw=raw)
        assert (match.recall, match.location_error, match.duration) == (1, 0.01, 10)
