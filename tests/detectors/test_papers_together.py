"""What the five papers' methods share: pooled runs, busy foci and detection limits."""

import dataclasses

import mne
import numpy as np
import pytest
from scipy import stats

from mne_ripples import concatenate_ripples, find_ripples
from mne_ripples.detectors import Foley
from mne_ripples.detectors._stages._background import between_bursts
from mne_ripples.preprocessing import Recording
from mne_ripples.simulation import simulate_patient
from mne_ripples.virtual_sensors._beamformer import beamform
from mne_ripples.virtual_sensors._suppression import find_busy_foci, note_suppression, weaken

pytestmark = pytest.mark.filterwarnings("ignore:The baseline comes from", "ignore:With no forward")
METHODS = ("van_klink", "migliorelli", "foley", "von_ellenrieder", "tamilia")
RMS = np.sqrt(2 * 170 / 1000)  # of the unit white noise, in 80-250 Hz


def share_found(ripples, times):
    marks = ripples.accepted
    starts, stops = marks["onset"].to_numpy(), (marks["onset"] + marks["duration"]).to_numpy()
    return np.mean([np.any((starts < time + 0.01) & (stops > time - 0.01)) for time in times])


@pytest.mark.parametrize("method", METHODS)
def test_the_detection_limit_holds_when_ripples_are_planted(noise_with_bursts, method):
    limit = find_ripples(noise_with_bursts(n_channels=1), method=method).sensors["detection_limit"]
    times, frequency = np.arange(1.3, 39, 1.9), 100 if method == "migliorelli" else 120
    shares = []
    for factor in (0.5, 2):
        bursts = [(0, time, frequency, 1e6 * factor * limit[0]) for time in times]
        raw = noise_with_bursts(bursts, n_channels=1, length=0.075)
        shares.append(share_found(find_ripples(raw, method=method), times))
    assert shares[0] < 0.15 and shares[1] > 0.9


@pytest.mark.parametrize("method", METHODS)
def test_a_busy_focus_is_found_or_warned_of(noise_with_bursts, method):
    times = np.arange(6, 39, 0.4)
    raw = noise_with_bursts([(0, time, 100, 10 * RMS) for time in times], n_channels=1)
    if method == "migliorelli":
        with pytest.warns(RuntimeWarning, match="raise their own threshold on A0"):
            find_ripples(raw, method=method)
    elif method == "van_klink":
        with pytest.warns(RuntimeWarning, match="raise their own threshold on A0"):
            find_ripples(raw, method=method, baseline_entropy=0.5)
    else:
        ripples = find_ripples(raw, method=method)
        assert share_found(ripples, times) >= 0.9
        assert ripples.accepted["snr"].median() > 7


def test_the_background_between_bursts_is_that_of_the_noise():
    noise = np.random.default_rng(0).standard_normal((2, 20_000, 2)) @ [1, 1j]
    noise[1, np.arange(20_000) % 100 < 10] += 30
    mean, sd, busy = between_bursts(noise, 250.0)
    np.testing.assert_allclose(mean, stats.rayleigh.mean(), rtol=0.02)
    np.testing.assert_allclose(sd, stats.rayleigh.std(), rtol=0.02)
    np.testing.assert_allclose(busy, [0, 0.1], atol=0.002)


def test_a_focus_that_the_beamformer_cancels_is_reported(patient, forward_near):
    fwd, rng = forward_near(patient, 20), np.random.default_rng(0)
    info = patient.raw.copy().crop(0, 1).pick("grad").info
    gain = mne.pick_channels_forward(fwd, info.ch_names)["sol"]["data"]
    gain = gain.reshape(len(gain), -1, 3) @ [0.3, 1.0, 0.3]
    other = rng.standard_normal(len(gain))
    dipole = gain[:, 5] / np.linalg.norm(gain[:, 5]) + 0.3 * other / np.linalg.norm(other)
    times = np.arange(round(20 * info["sfreq"])) / info["sfreq"]
    bursts = np.sin(np.pi * (times % 0.5 / 0.08).clip(0, 1)) ** 2 * np.sin(2 * np.pi * 120 * times)
    noise = rng.standard_normal((len(gain), len(times)))

    def foci_of(field):
        recording = Recording(mne.io.RawArray(1e-12 * (noise + np.outer(field, bursts)), info), fwd)
        return recording, find_busy_foci(recording, recording.lead_field, (80, 250))

    assert foci_of(0 * dipole)[1] == foci_of(5 * other)[1] == []
    recording, foci = foci_of(40 * dipole)
    cov = recording.covariance((80, 250))
    with pytest.warns(RuntimeWarning, match="busy focus near"):
        note_suppression(recording, beamform(recording, cov), foci)

    def best_snr(cov):  # the noise is white
        weights = beamform(recording, cov).weights
        return np.max(np.abs(weights @ dipole) / np.linalg.norm(weights, axis=1))

    assert best_snr(cov) < 0.5 < 0.8 < best_snr(weaken(cov, foci))


def two_runs(noise_with_bursts, first, second, **options):
    runs = [noise_with_bursts(bursts, **options) for bursts in (first, second)]
    return [runs[0], runs[1].apply_function(np.negative)]


def test_the_top_channel_is_chosen_over_all_runs(noise_with_bursts):
    first = [(0, time, 120, 8) for time in range(6, 19, 2)]
    second = [(0, 7, 120, 8), (1, 10, 120, 8), (1, 13, 120, 8)]
    runs = two_runs(noise_with_bursts, first, second, n_channels=3, duration=20.0)
    pooled = find_ripples(runs, method="von_ellenrieder")
    assert pooled.details["top_ripple_channel"] == "A0"
    assert list(pooled.accepted["sensor"]) == ["A0"] * 8
    with pytest.warns(RuntimeWarning, match="differ in their top channel"):
        concatenate_ripples([find_ripples(run, method="von_ellenrieder") for run in runs])


def test_sensors_are_selected_over_all_runs(noise_with_bursts):
    first = [(0, time + 0.4, 120, 8) for time in range(1, 19, 2)]
    runs = two_runs(noise_with_bursts, first, [(0, 7.4, 120, 8), (1, 9.4, 120, 8)], duration=20.0)
    runs[1].info["bads"] = ["A5"]
    pooled = find_ripples(runs, method="foley")
    sensors = pooled.sensors.set_index("name")
    assert sensors["selected"]["A0"] and sensors["kurtotic_windows"]["A0"] >= 9
    assert sensors["selected"].sum() <= 4
    assert pooled.rates()["count"][0] == 10
    assert set(pooled.accepted["sensor"]) <= set(sensors.index[sensors["selected"]])


def test_the_region_is_chosen_over_all_runs():
    options = dict(system="eeg", sfreq=600.0, band=(80, 120), snr=15, artifacts=False, spacing=12.0)
    busy = simulate_patient(duration=15.0, ripples_per_min=32, foci=1, **options)
    quiet = simulate_patient(duration=5.0, ripples_per_min=0, random_state=1, **options)
    pooled = find_ripples([quiet.raw, busy.raw], busy.fwd, method="migliorelli")
    assert np.linalg.norm(pooled.details["center"] - busy.foci[0]) < 0.025
    assert not any(run.unused for run in pooled.runs)


def test_a_subclass_keeps_its_own_find(noise_with_bursts):
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Marked(Foley):
        def find(self, recording):
            return dataclasses.replace(super().find(recording), details={"mine": 1})

    runs = two_runs(noise_with_bursts, [], [], n_channels=1, duration=3.0)
    assert find_ripples(runs, method=Marked()).details["runs"] == [{"mine": 1}] * 2


def test_the_pooled_limit_holds_when_ripples_are_planted(noise_with_bursts):
    def pool(size):
        parts, shares = [], []
        for seconds, noise in ((40.0, 1), (10.0, 20)):
            times = np.arange(1.3, seconds - 1, 1.9)
            bursts = [(0, time, 120, 1e6 * size / noise) for time in times]
            raw = noise_with_bursts(bursts, n_channels=1, duration=seconds, length=0.075)
            parts.append(
                find_ripples(raw.apply_function(lambda x, k=noise: k * x), method="tamilia")
            )
            shares.append(share_found(parts[-1], times))
        return concatenate_ripples(parts), np.average(shares, weights=[4, 1])

    limit = pool(0)[0].sensors["detection_limit"][0]
    assert pool(limit / 2)[1] < 0.5 < pool(2 * limit)[1]


@pytest.mark.filterwarnings("default:With no forward")
def test_migliorelli_warns_without_a_forward(noise_with_bursts):
    with pytest.warns(RuntimeWarning, match="noise alone gives"):
        find_ripples(noise_with_bursts(n_channels=1, duration=3.0), method="migliorelli")


def test_each_band_is_sampled_and_extrapolated_apart(noise_with_bursts):
    bursts = [(0, time, 120, 8) for time in range(6, 38, 4)] + [(1, t, 57, 8) for t in (8, 16, 24)]
    raw = noise_with_bursts(bursts, n_channels=3, length=0.14)
    ripples = find_ripples(raw, method="von_ellenrieder", band=(40, 160))
    drawn = ripples.events.loc[ripples.review_set(max_events=2)["event"].unique(), "band"]
    assert drawn.value_counts().to_dict() == {"ripple": 2, "high_gamma": 2}
    for event, band in drawn.items():
        ripples.set_verdict(event, band == "ripple")
    assert ripples.extrapolated_rate == pytest.approx(8 * 60 / 40)
