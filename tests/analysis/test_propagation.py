import mne
import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist, pdist

import mne_ripples
from mne_ripples import find_propagation

XYZ = ["x", "y", "z"]


def _waves(count, latencies=(0, 10, 11, 40), first=0):
    return [
        (event, first + k, 1000 * (event + 1) + latency, 50)
        for event in range(count)
        for k, latency in enumerate(latencies)
    ]


def test_measures_of_table_3(planted, line):
    found = find_propagation(planted(line, [*_waves(5), (5, 7, 9000, 50)], seconds=30))
    expected = {
        "ripple_rate": (4 * 10 + 2) / 5,
        "frequency": 120,
        "sequence_rate": 10,
        "temporal_extent": 0.04,
        "spatial_extent": 0.06,
        "n_sensors": 4,
        "latency_from_onset": (0.011 + 0.04) / 2,
        "latency_between": 0.04 / 3,
        "n_onset_sensors": 2,
        "onset_percent": 50,
    }
    assert found.summary.to_dict() == pytest.approx(expected)
    assert found.onset_zone["name"].tolist() == ["S0", "S1"]
    np.testing.assert_array_equal(found.onset_zone[XYZ], line[:2])
    assert found.ripple_zone["name"].tolist() == ["S0", "S1", "S2", "S3"]
    assert found.rates["ripple_normalized"].tolist() == [1, 1, 1, 1, 0, 0, 0, 0.2]
    np.testing.assert_allclose(found.get_sequence()["latency"], [0, 0.01, 0.011, 0.04])
    assert "5 sequences" in repr(found)


@pytest.mark.parametrize(
    "rows, count",
    [
        ([(0, 0, 100, 50), (0, 1, 149, 50), (0, 2, 198, 50)], 1),
        ([(0, 0, 100, 50), (1, 1, 149, 50), (2, 2, 198, 50)], 1),  # across events
        ([(0, 0, 100, 50), (0, 1, 150, 50), (0, 2, 160, 50)], 0),  # touching is no overlap
        ([(0, 0, 100, 50), (0, 1, 110, 50), (0, 3, 120, 50)], 0),  # 40 mm
        ([(0, 0, 100, 30), (0, 1, 110, 90), (1, 0, 150, 30)], 0),  # only two sensors
        ([(0, k, 100, 50) for k in (0, 1, 2, 5, 6, 7)], 2),  # two places at once
    ],
)
def test_what_makes_a_sequence(planted, line, rows, count):
    assert len(find_propagation(planted(line, rows)).sequences) == count


def test_exactly_30_mm_is_no_neighbour(planted):
    for offset in np.linspace(-0.04, -0.03, 7):
        ripples = planted([[offset + 0.03 * i, 0, 0.05] for i in range(4)], _waves(1), seconds=3)
        assert find_propagation(ripples).sequences.empty


@pytest.mark.parametrize("seed", range(4))
def test_sequences_match_a_plain_graph(planted, seed):
    rng = np.random.default_rng(seed)
    positions = rng.uniform(-0.04, 0.04, (40, 3))
    sensor, start = rng.integers(40, size=400), rng.integers(2000, size=400)
    stop = start + rng.integers(20, 90, 400)
    found = find_propagation(planted(positions, np.c_[np.arange(400), sensor, start, stop - start]))
    overlap = (start[:, None] < stop) & (start < stop[:, None])
    group = connected_components(overlap & (cdist(positions[sensor], positions[sensor]) < 0.03))[1]
    onsets, expected = np.zeros(40, int), []
    for rows in (np.flatnonzero(group == g) for g in np.unique(group)):
        if len(set(sensor[rows])) >= 3:
            onsets[np.unique(sensor[rows][start[rows] <= start[rows].min() + 10])] += 1
            width = pdist(positions[sensor[rows]]).max()
            expected.append((start[rows].min() / 1e3, len(set(sensor[rows])), width))
    assert len(expected) > 10
    table = found.sequences[["onset", "n_sensors", "spatial_extent"]]
    np.testing.assert_allclose(sorted(table.itertuples(index=False)), sorted(expected))
    np.testing.assert_array_equal(found.rates["onset_count"], onsets)


def test_a_zone_exceeds_its_threshold(planted, line):
    ripples = planted(line, [*_waves(4, (0, 5, 30)), *_waves(5, (0, 20, 30))[-3:]], seconds=47)
    assert find_propagation(ripples).onset_zone["name"].tolist() == ["S0"]
    assert find_propagation(ripples, threshold=0.79).onset_zone["normalized"].tolist() == [1, 0.8]
    assert find_propagation(ripples, threshold=1).onset_zone["name"].tolist() == ["S0"]


def test_leakage_is_left_out(planted, line):
    own = np.tile([False, True, True, True], 3)
    ripples = planted(
        line, _waves(3, (0, 0, 20, 40)), own_source=own, x=np.tile(line[:4, 0], 3) + 1e-3
    )
    ripples.add_event(20000, 50, sensor="S7")
    found = find_propagation(ripples)
    assert found.onset_zone["name"].tolist() == ["S1"]
    assert found.summary["n_sensors"] == 3
    assert found.rates["ripple_count"].tolist() == [3, 3, 3, 3, 0, 0, 0, 1]


def test_a_source_between_grid_points_keeps_its_count(planted):
    # The first site's sources fall on two points in turn; the later sites' always on one.
    positions = np.array([[x, 0.01, 0.05] for x in (0.0, 0.007, 0.025, 0.05)])
    rows = np.array(_waves(6, (0, 20, 40), first=1))
    rows[::6, 1] = 0
    found = find_propagation(planted(positions, rows, own_source=True))
    assert found.rates["ripple_count"].tolist() == [3, 3, 6, 6]
    assert found.rates["onset_count"].tolist() == [6, 6, 0, 0]
    assert find_propagation(planted(positions, rows)).rates["onset_count"].tolist() == [3, 3, 0, 0]


@pytest.mark.parametrize(("gap", "count"), [(0.04, 4), (0.06, 0)])
def test_resolved_sources_are_neighbours_through_the_tissue_around_them(planted, gap, count):
    positions = np.array([[x, 0.01, 0.05] for x in (-0.02, 0.0, gap)])
    rows = _waves(4, (0, 20, 40))
    assert len(find_propagation(planted(positions, rows, own_source=True)).sequences) == count
    assert find_propagation(planted(positions, rows)).sequences.empty


def test_verdicts_and_runs_are_respected(planted, line):
    ripples = planted(line, [*_waves(2), *_waves(3, first=4)[-4:]])
    for event in (0, 1):
        ripples.set_verdict(event, False)
    assert find_propagation(ripples).onset_zone["name"].tolist() == ["S4", "S5"]
    halves = [planted(line, _waves(1, (0, 5), first=k), seconds=10 + k) for k in (0, 2)]
    assert find_propagation(mne_ripples.concatenate_ripples(halves)).sequences.empty


@pytest.mark.parametrize("rows", [[], [(0, 3, 500, 50)]])
def test_no_sequences_give_no_onset_zone(planted, line, rows):
    found = find_propagation(planted(line, rows))
    assert found.onset_zone.empty and set(XYZ) <= set(found.onset_zone)
    assert len(found.ripple_zone) == len(rows)
    assert found.summary["sequence_rate"] == 0 and np.isnan(found.summary["temporal_extent"])
    assert "no sequences" in repr(found)
    with pytest.raises(ValueError, match="no sequence to show"):
        found.get_sequence()


def test_bad_input(planted, line):
    ripples = planted(line, _waves(1))
    before = ripples.detections.copy()
    for options in (
        {"max_distance": 30},
        {"onset_window": 10},
        {"threshold": 80},
        {"min_ripples": 1},
    ):
        with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
            find_propagation(ripples, **options)
    with pytest.raises(ValueError, match="from 0 to 0, got 3"):
        find_propagation(ripples).get_sequence(3)
    pd.testing.assert_frame_equal(ripples.detections, before)
    with pytest.raises(TypeError, match="must be a Ripples"):
        find_propagation(before)
    with pytest.raises(ValueError, match="Give their positions"):
        find_propagation(planted(line * np.nan, _waves(1)))
    data = 1e-5 * np.random.default_rng(0).normal(size=(8, 3000))
    raw = mne.io.RawArray(data, mne.create_info(8, 1000.0, "eeg"))
    with pytest.raises(ValueError, match="outside the brain"):
        find_propagation(planted(line, _waves(1), raw=raw, names=raw.ch_names[:8]))
    line[3] = np.nan
    with pytest.warns(RuntimeWarning, match="on S3 are in no sequence"):
        assert find_propagation(planted(line, _waves(1))).summary["n_sensors"] == 3


@pytest.mark.parametrize(
    "minutes, count, rate",
    [
        (14.8, 24, 1.62), (15.3, 42, 2.75), (15.1, 6, 0.40), (10.0, 2, 0.20), (8.6, 1, 0.12),
        (15.0, 8, 0.53), (15.0, 15, 1.00), (9.6, 29, 3.02), (14.6, 3, 0.21), (15.0, 13, 0.87),
        (14.5, 4, 0.28), (15.0, 1, 0.07), (15.2, 12, 0.79), (13.6, 109, 8.01), (16.5, 16, 0.97),
        (15.0, 2, 0.13), (14.8, 0, 0.0),
    ],
)  # fmt: skip
def test_rates_of_van_klinks_table_2(planted, line, minutes, count, rate):
    # A ripple-time counts once, however many sensors saw it.
    ripples = planted(line, _waves(count), seconds=60 * minutes)
    assert round(ripples.rate, 2) == rate
    assert round(find_propagation(ripples).summary["sequence_rate"], 2) == rate
