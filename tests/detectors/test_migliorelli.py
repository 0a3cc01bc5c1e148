import numpy as np
import pandas as pd
import pytest

from mne_ripples import find_ripples
from mne_ripples.detectors import Migliorelli
from mne_ripples.detectors._migliorelli import _region_search
from mne_ripples.simulation import match_events, simulate_patient


@pytest.fixture(scope="module")
def patient():
    return simulate_patient(
        system="4d", sfreq=678.19, duration=45.0, snr=10, band=(80, 120), foci=1, random_state=10
    )


def in_region(patient, stop=15, **options):
    raw = patient.raw.copy().crop(0, stop)
    return find_ripples(raw, patient.fwd, method="migliorelli", center=patient.foci[0], **options)


def test_the_region_holds_the_focus_and_its_ripples(patient):
    ripples = find_ripples(patient.raw, patient.fwd, method="migliorelli")
    assert np.abs(patient.foci[0] - ripples.details["center"]).max() < 0.015
    match = match_events(ripples, patient.ripples)
    assert match.recall >= 0.9
    assert np.nanmedian(match.truth["error"]) < 0.012
    assert 0.3 < ripples.accepted["amplitude"].median() / patient.ripples["amplitude"].median() < 3


def test_whole_recording_weights_and_the_energy_rule(patient):
    ripples = in_region(patient, 44, window=None)
    assert match_events(ripples, patient.ripples).recall >= 0.9
    weak = ripples.events.query("rejected == 'low energy'")
    assert weak["energy"].max() < 17.75 <= ripples.accepted["energy"].min()
    assert weak["n_sensors"].median() < ripples.accepted["n_sensors"].median()
    assert set(weak["sample"]) < set(
        in_region(patient, 44, window=None, min_energy=0).accepted["sample"]
    )


def test_energy_is_the_share_of_relative_power_on_the_ripples_sensors():
    analytic = np.sqrt(np.repeat([[14.0], [3.0], [2.0], [0.5]], 10, axis=1))
    events = pd.DataFrame({"sample": [2], "n_samples": [5]})
    detections = pd.DataFrame({"event": [0], "sensor": ["a"]})
    usual = np.array([2.0, 1, 1, 1])
    energy = _region_search._energy(events, detections, np.array(list("abcd")), analytic, usual)
    assert energy == pytest.approx([100 * 6 / (6 + 2 + 1)])


def test_a_head_model_puts_the_grid_exactly_in_place(patient):
    ripples = in_region(patient, bem=patient.bem, trans=patient.trans)
    steps = (ripples.sensors[["x", "y", "z"]] - patient.foci[0]).to_numpy() / 0.0075
    np.testing.assert_allclose(steps, np.rint(steps), atol=1e-3)
    assert 75 < len(steps) <= 125 and np.abs(steps).max() == pytest.approx(2, abs=1e-3)
    assert match_events(ripples, patient.ripples.query("onset < 14.8")).recall >= 0.9


def test_chunks_change_nothing(patient, monkeypatch):
    expected = in_region(patient, 8).accepted[["sample", "n_samples"]]
    monkeypatch.setattr(_region_search, "_CHUNK", 1.7)
    assert len(expected)
    np.testing.assert_allclose(in_region(patient, 8).accepted[list(expected)], expected, atol=1)


@pytest.mark.filterwarnings("ignore:With no forward", "ignore:Frequent bursts")
def test_finds_ripples_in_real_ieeg(recall_in_zurich):
    assert recall_in_zurich("migliorelli", (80, 120), 12) >= 0.9


@pytest.mark.parametrize(
    "reason, off",
    [
        ("too few peaks", {"min_peaks": 1}),
        ("no spectral peak", {"max_trough_ratio": np.inf, "min_peak_ratio": 0}),
        ("weak spectral peak", {"min_peak_ratio": 0}),
    ],
)
@pytest.mark.filterwarnings("ignore:With no forward")
def test_each_rule_rejects_its_own_fake(noise_with_bursts, reasons_at, with_spike, reason, off):
    if reason == "too few peaks":
        raw = noise_with_bursts([(0, 5, 100, 1.2)], n_channels=1, length=0.04)
    elif reason == "no spectral peak":
        raw = with_spike(noise_with_bursts(n_channels=1), 5, 100)
    else:
        raw = noise_with_bursts([(0, 5, 100, 4), (0, 5, 30, 20)], n_channels=1, length=0.15)
    assert reasons_at(find_ripples(raw, method="migliorelli"), 5) == [reason]
    assert reasons_at(find_ripples(raw, method="migliorelli", **off), 5) == [""]


def test_a_region_outside_the_brain_is_refused(patient):
    with pytest.raises(ValueError, match="mm from the forward's nearest source"):
        find_ripples(patient.raw, patient.fwd, method="migliorelli", center=(0.2, 0, 0))


@pytest.mark.parametrize(
    "bad", [{"center": (40, 0, 30)}, {"coarse_size": 2}, {"window": 100}, {"fine_spacing": 7.5}]
)
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Migliorelli(**bad)
