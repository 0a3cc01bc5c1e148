import mne
import numpy as np
import pandas as pd
import pytest

from mne_ripples import find_ripples
from mne_ripples.analysis import find_hfo_area
from mne_ripples.anatomy import make_forward
from mne_ripples.detectors import Foley, _foley
from mne_ripples.detectors._stages._kurtosis import most_kurtotic
from mne_ripples.simulation import match_events, plant_ripples, simulate_patient
from mne_ripples.virtual_sensors import setup_atlas_source_space

TIMES = (3.4, 7.0, 13.3, 20.0, 26.6, 33.2)  # two lie on the border between windows
FOCUS = [(0, time, 120, 8) for time in TIMES]


def find(raw, fwd=None, **parameters):
    return find_ripples(raw, fwd, method="foley", **parameters)


def test_finds_strong_ripples_in_the_papers_setting(data_path):
    patient = simulate_patient(
        sfreq=2000.0, duration=32.0, ripples_per_min=30, snr=20, artifacts=False, spacing=20.0
    )
    src = setup_atlas_source_space(data_path / "aal" / "aal.nii.gz")
    ripples = find(patient.raw, make_forward(patient.raw.info, src=src))
    assert len(ripples.sensors) == 90
    assert ripples.details["threshold"] == 5
    assert match_events(ripples, patient.ripples).recall >= 0.9
    area = find_hfo_area(ripples).query("in_area")
    assert area["name"].str.match("Temporal.*_R").any()
    assert not area["name"].str.endswith("_L").any()


def test_works_on_a_grid_of_sources(patient):
    ripples = find(patient.raw, patient.fwd)
    match = match_events(ripples, patient.ripples)
    assert match.recall >= 0.8
    chance = match_events(match.marks[~match.marks["true"]], patient.artifacts, tolerance=0.1)
    assert chance.n_false <= 3
    assert match.location_error < 0.02
    assert ripples.details["threshold"] == pytest.approx(5 + np.log(patient.fwd["nsource"] / 90))
    amplitude = ripples.accepted["amplitude"].median() / patient.ripples["amplitude"].median()
    assert 0.4 < amplitude < 2.5


def test_finds_strong_ripples_in_real_ieeg(zurich_pairs):
    found = []
    for seed, name in enumerate(zurich_pairs.ch_names[::4]):
        raw, truth = plant_ripples(
            zurich_pairs, snr=20, ripples_per_min=36, foci=[name], random_state=seed
        )
        marks = find(raw).accepted_detections
        found += list(match_events(marks[marks["sensor"] == name], truth).truth["found"])
    assert np.mean(found) >= 0.9


@pytest.mark.parametrize(("sfreq", "frequency"), [(678.19, 88), (1000.0, 151), (2000.0, 235)])
def test_measures_a_ripple(noise_with_bursts, sfreq, frequency):
    bursts = [(1, time, frequency, 40) for time in TIMES]
    raw = noise_with_bursts(bursts, n_channels=3, sfreq=sfreq, length=0.12)
    events = find(raw).accepted.query("snr > 10")
    np.testing.assert_allclose(events["onset"] + events["duration"] / 2, TIMES, atol=0.005)
    np.testing.assert_allclose(events["frequency"], frequency, rtol=0.02)
    np.testing.assert_allclose(events["amplitude"], 40e-6, rtol=0.08)
    np.testing.assert_allclose(events["snr"], 40 / np.sqrt(2 * 178 / sfreq), rtol=0.15)


def test_needs_more_than_20_ms(noise_with_bursts, reasons_at):
    raw = noise_with_bursts([(0, 5.5, 220, 7)], duration=10.0, length=0.02)
    assert reasons_at(find(raw, max_spread=1), 5.5) == []
    assert reasons_at(find(raw, max_spread=1, min_duration=0.003), 5.5) == [""]


def test_rejects_power_over_the_whole_band(noise_with_bursts, reasons_at):
    broad = [(0, 10.5, frequency, 8) for frequency in (87, 109, 134, 171, 223)]
    raw = noise_with_bursts(FOCUS + broad)
    assert reasons_at(find(raw), 10.5) == ["broadband"]
    assert reasons_at(find(raw, max_spread=1), 10.5) == [""]


def test_rejects_events_that_begin_on_many_channels_at_once(noise_with_bursts, reasons_at):
    together = [(range(5), 10.5, 120, 8), (range(4), 15.5, 120, 8)]
    in_turn = [(i, 18.5 + 0.008 * i, 120, 8) for i in range(5)]
    raw = noise_with_bursts(FOCUS + together + in_turn)
    ripples = find(raw)
    assert [reasons_at(ripples, t) for t in (10.5, 15.5, 18.51)] == [["many sensors"], [""], [""]]
    assert reasons_at(find(raw, max_sensors=5), 10.5) == [""]
    assert reasons_at(find(raw, max_sensors=2), 15.5) == ["many sensors"]


def test_keeps_the_most_kurtotic_channels(noise_with_bursts, reasons_at):
    busy = [(i, time + 1.1 * i, 120, 8) for i in range(4) for time in (3.4, 13.3, 26.3)]
    raw = noise_with_bursts([*busy, (8, 10.5, 120, 8)])
    ripples = find(raw)
    assert list(ripples.sensors.query("selected")["name"]) == ["A0", "A1", "A2", "A3"]
    assert reasons_at(ripples, 10.5) == ["low kurtosis"]
    assert reasons_at(find(raw, select_sensors=False), 10.5) == [""]
    short = find(raw.crop(0, 20))
    assert reasons_at(short, 10.5) == [""]
    assert "cannot rank" in short.runs[0].notes[0]


def test_the_subset_is_halfway_to_the_upper_quartile():
    counts = np.array([0, 1, 2, 4, 5, 7, 8, 9, 12, 13, 40])  # Q2 = 7, Q3 = 12
    assert list(counts[most_kurtotic(counts)]) == [12, 13, 40]


def test_clicks_on_all_channels_raise_no_limit(noise_with_bursts, reasons_at):
    clicks = [(range(12), time + 0.5, 160, 100) for time in range(1, 40, 7)]
    raw = noise_with_bursts(FOCUS)
    noisy = noise_with_bursts(clicks, length=0.004).get_data() - noise_with_bursts().get_data()
    ripples = find(raw.copy().apply_function(lambda x: x + noisy, channel_wise=False))
    limit = find(raw).details["kurtosis_limit"]
    assert ripples.details["kurtosis_limit"] == pytest.approx(limit, rel=0.1)
    assert all(reasons_at(ripples, time) == [""] for time in TIMES)


def test_searches_good_stretches_to_their_ends(noise_with_bursts, reasons_at):
    raw = noise_with_bursts([(0, time, 120, 8) for time in (4.2, 5.0, 5.7)], duration=9.0)
    raw.annotations.append([4.4, 6.1], [1.1, 1.0], "BAD")
    ripples = find(raw)
    assert [reasons_at(ripples, time) for time in (4.2, 5.0, 5.7)] == [[""], [], [""]]


def test_marks_do_not_depend_on_chunks_scale_or_channel_order(noise_with_bursts, monkeypatch):
    raw = noise_with_bursts(FOCUS, sfreq=1017.25)
    expected = find(raw).events
    monkeypatch.setattr(_foley, "CHUNK_WINDOWS", 3)
    other = raw.copy().reorder_channels(raw.ch_names[::-1]).apply_function(lambda x: 1e3 * x + 1)
    columns = ["sample", "n_samples", "sensor", "rejected", "snr"]
    with pytest.warns(RuntimeWarning, match="unit is wrong"):
        found = find(other).events
    pd.testing.assert_frame_equal(found[columns], expected[columns], rtol=1e-3)


@pytest.mark.parametrize("band", [(40, 80), (250, 500), (110, 130)])
def test_other_bands(noise_with_bursts, reasons_at, band):
    middle = np.mean(band)
    raw = noise_with_bursts([(0, 3.5, middle, 8)], sfreq=2000.0, duration=8.0, length=0.14)
    assert reasons_at(find(raw, band=band), 3.5) == [""]


def test_nothing_found_gives_an_empty_result(noise_with_bursts):
    ripples = find(noise_with_bursts(n_channels=1, duration=0.8), threshold=50)
    assert ripples.events.empty
    assert len(ripples.to_annotations()) == 0


@pytest.mark.parametrize(
    "bad", [{"band": (250, 80)}, {"threshold": -1}, {"window": 0}, {"max_sensors": 0}]
)
def test_refuses_bad_parameters(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Foley(**bad)


def test_equal_counts_share_their_fate():
    assert list(most_kurtotic(np.array([6, 0, 0, 0, 0, 0]))) == [True] + [False] * 5
    assert most_kurtotic(np.array([5, 5, 5, 5, 1, 1])).tolist() == [True] * 4 + [False] * 2


def test_all_are_kept_if_no_window_passes_the_limit(noise_with_bursts):
    with pytest.warns(RuntimeWarning, match="cannot rank"):
        ripples = find(noise_with_bursts(n_channels=3), kurtosis_threshold=100)
    assert ripples.sensors["selected"].all()


def test_a_sharp_wave_has_no_spectral_peak(noise_with_bursts, reasons_at, with_spike):
    raw = with_spike(noise_with_bursts(n_channels=1, duration=10.0), 5.5, 300)
    assert reasons_at(find(raw), 5.5) == ["no spectral peak"]
    assert reasons_at(find(raw, max_trough_ratio=np.inf), 5.5) == [""]


def test_warns_if_the_busiest_sensor_is_passed_over(noise_with_bursts):
    sharp = [(i, time + 0.1 * i, 200, 60) for i in (0, 1) for time in np.arange(1.3, 39, 6)]
    raw = noise_with_bursts(sharp, n_channels=6, length=0.008)
    weak = [(4, time, 120, 4) for time in np.arange(1, 39, 0.33)]
    raw[:] = raw.get_data() + noise_with_bursts(weak, n_channels=6).get_data()
    with pytest.warns(RuntimeWarning, match="passed over A4"):
        find(raw)


def test_finds_ripples_on_one_of_six_real_channels_with_spikes(data_path):
    raw = mne.io.read_raw_fif(data_path / "patients" / "ripplelab_1_raw.fif.gz").crop(0, 60)
    trace, sfreq = raw.get_data()[1], raw.info["sfreq"]
    background = np.median(np.abs(mne.filter.filter_data(trace, sfreq, 80, 250))) / 0.6745
    data = np.array([np.roll(trace, round(7.3 * i * sfreq)) for i in range(6)])
    truth = pd.DataFrame({"onset": np.arange(2.3, 58, 3.1), "duration": 0.08})
    for onset, frequency in zip(truth["onset"], np.linspace(100, 200, len(truth)), strict=True):
        lag = (raw.times - onset).clip(0, 0.08)
        wave = np.sin(np.pi * lag / 0.08) ** 2 * np.sin(2 * np.pi * frequency * lag)
        data[3] += 15 * background * wave
    ripples = find(mne.io.RawArray(data, mne.create_info(list("ABCDEF"), sfreq, "seeg")))
    marks = ripples.accepted_detections.query("sensor == 'D'")
    assert match_events(marks, truth).recall >= 0.9
