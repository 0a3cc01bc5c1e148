import mne
import numpy as np
import pytest

from mne_ripples import find_ripples, read_ripples
from mne_ripples.detectors import Tamilia, _tamilia
from mne_ripples.simulation import match_events, simulate_patient


def test_finds_ripples_in_meg_at_an_implant(patient, tmp_path):
    contacts = patient.foci[0] + np.outer([0, 1, 2], [-0.012, 0, 0])
    ripples = find_ripples(
        patient.raw, patient.fwd, method="tamilia", electrodes=contacts, electrode_kind="subdural"
    )
    assert match_events(ripples, patient.ripples.query("frequency < 195")).recall >= 0.9
    assert ripples.details["threshold"] == 4
    assert ripples.rates().set_index("name")["count"].idxmax() == "E1"
    ripples.save(tmp_path / "implant-ripples.h5")
    saved = read_ripples(tmp_path / "implant-ripples.h5")
    np.testing.assert_array_equal(saved.sensors[["x", "y", "z"]], contacts)


def test_finds_ripples_in_eeg_at_the_sources(forward_near):
    patient = simulate_patient(
        system="eeg", duration=40.0, sfreq=600.0, snr=10, band=(80, 200), spacing=10.0
    )
    ripples = find_ripples(patient.raw, forward_near(patient, 100), method="tamilia")
    assert match_events(ripples, patient.ripples).recall >= 0.9


def test_finds_ripples_in_real_ieeg(recall_in_zurich):
    assert recall_in_zurich("tamilia", (80, 200), 12) >= 0.9


def test_each_sensor_has_its_own_onset(noise_with_bursts):
    bursts = [(i, t + 0.015 * i, 120, 8) for t in range(2, 40, 4) for i in range(3)]
    found = find_ripples(noise_with_bursts(bursts, n_channels=3), method="tamilia")
    onsets = found.accepted_detections.pivot(index="event", columns="sensor", values="onset")
    assert len(onsets.dropna()) == 10
    assert np.median(np.diff(onsets.dropna()), axis=0) == pytest.approx(0.015, abs=0.003)


def test_the_threshold_is_five_sd_on_ieeg_and_four_elsewhere(noise_with_bursts):
    bursts = [(0, t, 120, 2.0) for t in range(1, 40, 2)]
    raw = noise_with_bursts(bursts, n_channels=1)
    scalp = raw.copy().set_channel_types({"A0": "eeg"})
    on_ieeg, at_five, at_four, on_scalp = (
        len(find_ripples(data, method="tamilia", threshold=sd))
        for data, sd in [(raw, None), (raw, 5), (raw, 4), (scalp, None)]
    )
    assert on_ieeg == at_five < at_four == on_scalp


def test_too_few_cycles(noise_with_bursts, reasons_at):
    raw = noise_with_bursts([(0, 5, 130, 5)], n_channels=1, length=0.025)
    assert reasons_at(find_ripples(raw, method="tamilia"), 5) == ["too few cycles"]
    assert reasons_at(find_ripples(raw, method="tamilia", min_cycles=1), 5) == [""]


def test_a_spike_is_no_island_but_a_ripple_on_one_is(noise_with_bursts, reasons_at, with_spike):
    raw = with_spike(noise_with_bursts([(0, 9, 140, 8)], n_channels=1), 5, 100)
    raw = with_spike(raw, 9, 60, 0.008)
    ripples = find_ripples(raw, method="tamilia")
    assert reasons_at(ripples, 5) == ["no island"] and reasons_at(ripples, 9) == [""]
    assert reasons_at(find_ripples(raw, method="tamilia", max_trough_ratio=np.inf), 5) == [""]


def test_close_bursts_are_joined(noise_with_bursts):
    raw = noise_with_bursts([(0, 5, 130, 8), (0, 5.075, 130, 8)], n_channels=1)
    counts = [
        find_ripples(raw, method="tamilia", min_gap=gap).accepted["onset"].between(4.9, 5.2).sum()
        for gap in (0.03, 0)
    ]
    assert counts == [1, 2]


def test_chunks_change_nothing(noise_with_bursts, monkeypatch):
    raw = noise_with_bursts([(t % 3, t, 120, 8) for t in range(1, 20)], n_channels=3, duration=20.0)
    expected = find_ripples(raw, method="tamilia").accepted[["sample", "n_samples"]]
    monkeypatch.setattr(_tamilia, "_CHUNK", 1.0)
    assert len(expected) >= 19
    np.testing.assert_array_equal(
        find_ripples(raw, method="tamilia").accepted[list(expected)], expected
    )


def test_the_covariance_comes_from_around_the_spikes(patient, forward_near):
    raw, fwd = patient.raw.copy().pick("mag").crop(0, 30), forward_near(patient, 3)
    times = np.arange(1.0, 29.0, 2.0)

    def weights(description, onsets=times, **options):
        raw.set_annotations(mne.Annotations(onsets, 0, description))
        found = find_ripples(raw, fwd, method="tamilia", **options)
        return found.runs[0].virtual_sensors.weights, found.details["n_spikes"]

    whole, n_spikes = weights("blink")
    assert n_spikes == 0
    np.testing.assert_array_equal(weights("Spike", spike_description=None)[0], whole)
    around, n_spikes = weights("Spike")
    assert n_spikes == 14
    # The same weights come from any data that agree around the spikes.
    far = np.abs(raw.times % 2 - 1) > 0.8
    pattern = np.random.default_rng(0).standard_normal((len(raw.ch_names), 1))
    raw[:] = raw.get_data() + 3e-13 * pattern * far * np.sin(2 * np.pi * 140 * raw.times)

    def change(before, after):
        return 1 - abs(np.corrcoef(before[0], after[0])[0, 1])

    assert change(around, weights("Spike")[0]) < 0.1 * change(whole, weights("blink")[0])
    with pytest.warns(RuntimeWarning, match="2 spikes are too few"):
        weights("spike", times[:2])


def test_electrodes_need_a_forward(noise_with_bursts):
    with pytest.raises(ValueError, match="Pass fwd"):
        find_ripples(noise_with_bursts(duration=2.0), method="tamilia", electrodes=np.zeros((1, 3)))


@pytest.mark.parametrize("bad", [{"spike_description": "("}, {"depth_radius": 5}, {"threshold": 0}])
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Tamilia(**bad)


@pytest.mark.parametrize("sfreq", [600.0, 2000.0])
def test_bursts_of_white_noise_are_no_islands(noise_with_bursts, sfreq):
    raw, times = noise_with_bursts(n_channels=1, duration=62.0, sfreq=sfreq), np.arange(2, 62, 2)
    near = np.abs(raw.times[:, None] - times).min(axis=1) < 0.04
    raw.apply_function(lambda x: x * (1 + 9 * near))
    tested, untested = (
        find_ripples(raw, method="tamilia", max_elongation=limit) for limit in (0.25, np.inf)
    )
    assert len(tested) <= len(times) / 3 < len(untested)
    assert (tested.events["rejected"] == "elongated").sum() > len(times) / 3
