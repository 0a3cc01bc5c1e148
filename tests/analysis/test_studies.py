import dataclasses

import numpy as np
import pandas as pd
import pytest

from mne_ripples import find_propagation
from mne_ripples.analysis._bundle import run_analyses
from mne_ripples.analysis._clinical._grades import grade_as_paper, grade_lobes
from mne_ripples.analysis._sources._maps import find_peaks
from mne_ripples.analysis._sources._wmem import bands_of, events_to_image


def _with_counts(planted, line, counts):
    sensors = np.repeat(np.arange(len(counts)), counts)
    return planted(line, [(e, k, 100 * e + 50, 20) for e, k in enumerate(sensors)], seconds=5)


@pytest.mark.parametrize(
    "modality, onset, ripple, size",
    [("ieeg", 0.8, 0.8, 1), ("meg", 0.35, 0.5, 2), ("eeg", 0.55, 0.25, 3)],
)
def test_thresholds_of_table_4(planted, line, modality, onset, ripple, size):
    ripples = _with_counts(planted, line, [10, 6, 3, 1])
    ripples.runs = [dataclasses.replace(ripples.runs[0], modality=modality)]
    found = find_propagation(ripples)
    assert [found.parameters[f"{kind}_threshold"] for kind in ("onset", "ripple")] == [
        onset,
        ripple,
    ]
    assert len(found.ripple_zone) == size
    assert len(find_propagation(ripples, threshold=0.9, ripple_threshold=0).ripple_zone) == 4
    with pytest.raises(ValueError, match="onset_threshold must be a fraction"):
        find_propagation(ripples, onset_threshold=35)


@pytest.mark.parametrize(
    "rule, reference, zone, millimetres, grade",
    [
        ("all with spikes", "spikes", "TTTF", [2, 3, 4, 30], "moderate"),
        ("all with spikes", "spikes", "TTTF", [2, 3, 4, 8], "good"),  # just across the border
        ("all with spikes", "resection", "TTTF", [2, 3, 4, 30], "good"),
        ("most", "spikes", "TTTF", [2, 3, 4, 30], "good"),
        ("most", "soz", "FF", [40, 50], "poor"),
        ("middle", "soz", "T", [30], "concordant"),
        ("middle", "soz", "F", [30], "discordant"),
        ("main lobe", "spikes", "TTFP", [20] * 4, "concordant"),
        ("main lobe", "spikes", "TFF", [2, 20, 20], "discordant"),
        ("main lobe", "resection", "TT", [2, 20], "not resected"),
        ("main lobe", "resection", "TTT", [2, 9, 20], "resected"),
        ("maxima", "soz", "TT", [5, 15], "concordant"),
        ("maxima", "soz", "TT", [5, 45], "partially concordant"),
        ("maxima", "soz", "T", [45], "discordant"),
    ],
)
def test_each_paper_grades_by_its_own_rule(rule, reference, zone, millimetres, grade):
    lobes, distances = pd.Series(list(zone)), np.array(millimetres) / 1e3
    row = {"reference": reference, "overlap_percent": 100 * np.mean(distances <= 0.01)}
    row |= grade_lobes(lobes, pd.Series(["T"]), reference, distances <= 0.01)
    assert grade_as_paper(rule, row, lobes, distances, "T") == grade


def test_the_hfo_area_meets_the_intracranial_one(planted, line):
    ours = _with_counts(planted, line, [1, 9, 8, 1, 1, 1, 1, 1])
    ours.method = "foley"
    ieeg = _with_counts(planted, line, [1, 1, 9, 1, 1, 1, 1, 1])
    done = run_analyses(ours, ieeg=ieeg, area_cut="kmeans")
    assert done.tables()["hfo_area"].query("in_area")["name"].tolist() == ["S1", "S2"]
    text = " ".join(done.describe())
    assert "The HFO area is S1 (39%) and S2 (35%)" in text and "onset zone" not in text
    assert "50% of the HFO area lies in or within 10 mm of the intracranial HFO area" in text
    assert run_analyses(ours, area_cut="kde").hfo_area["in_area"].sum() == 2


def test_only_confirmed_events_are_imaged(planted, line):
    ripples = _with_counts(planted, line, [4])
    ripples.events["band"] = ["ripple", "high_gamma", "ripple", "high_gamma"]
    assert len(events_to_image(ripples)) == 4
    ripples.set_verdict(0, False)
    assert events_to_image(ripples).empty
    ripples.set_verdict(1, True)
    added = ripples.add_event(3000, 50)
    bands = bands_of(ripples, events_to_image(ripples))
    assert bands.to_dict() == {1: "high_gamma", added: "ripple"}


def test_peaks_of_a_map():
    positions = np.c_[np.arange(120) / 1e3, np.zeros((120, 2))]
    bumps = {20: 0.5, 32: 0.45, 70: 0.8, 110: 0.2}  # the second is a shoulder, the last too low
    values = sum(h * np.exp(-(((np.arange(120) - at) / 3) ** 2)) for at, h in bumps.items())
    peaks = find_peaks(values, positions)
    np.testing.assert_allclose(peaks[["x", "percent"]], [[0.07, 100], [0.02, 62.5]], rtol=1e-4)
    assert find_peaks(0 * values, positions).empty
