import mne
import numpy as np
import pytest
from scipy import ndimage, optimize, signal

from mne_ripples import find_ripples
from mne_ripples.detectors import VanKlink
from mne_ripples.detectors._stages._entropy_baseline import draw_epochs
from mne_ripples.detectors._van_klink import _detector
from mne_ripples.detectors._van_klink._search import RippleTests
from mne_ripples.simulation import match_events
from mne_ripples.virtual_sensors import apply_virtual_sensors

pytestmark = pytest.mark.filterwarnings("ignore:The baseline comes from")


def plain_power(trace, sfreq, start, stop, freqs):
    """The S-transform by its definition, at every sample."""
    pad = round(0.15 * sfreq)
    piece = np.pad(trace, pad, "reflect", reflect_type="odd")[start : stop + 2 * pad]
    cycles = freqs[:, None] * np.arange(-pad, pad + 1) / sfreq
    kernels = freqs[:, None] * np.exp(-0.5 * cycles**2 + 2j * np.pi * cycles)
    return np.abs(signal.fftconvolve(piece[None], kernels, axes=1)[:, 2 * pad : -2 * pad]) ** 2


def plain_entropy(trace, sfreq, start, stop):
    shares = plain_power(trace, sfreq, start, stop, np.arange(81, 251))
    shares /= shares.sum(axis=0)
    return -np.sum(shares * np.log(shares), axis=0)


def plain_filter(sfreq):
    def design(edges):
        return signal.ellip(8, 0.5, 60, edges, "band", fs=sfreq, output="sos")

    def miss(edges):
        return np.abs(signal.sosfreqz(design(edges), [70, 253], fs=sfreq)[1]) ** 2 - 0.5

    return design(optimize.fsolve(miss, [70.3, 252.2]))


def plain_van_klink(trace, sfreq, epochs):
    """Section 2.5 of the paper on one trace, with nothing thinned."""
    filtered = signal.sosfiltfilt(plain_filter(sfreq), trace, padlen=round(2 * sfreq))
    envelope = np.abs(signal.hilbert(filtered))
    baseline = [
        envelope[a:b][plain_entropy(trace, sfreq, a, b) > 0.85 * np.log(170)] for a, b in epochs
    ]
    threshold = np.percentile(np.concatenate(baseline), 98)
    ripples, context = [], round(0.8 * sfreq)
    for (run,) in ndimage.find_objects(ndimage.label(envelope > threshold)[0]):
        a, b = run.start, run.stop
        if (b - a) / sfreq < 0.02:
            continue
        entropy = plain_entropy(trace, sfreq, a, b)[1:-1]
        around = np.abs(np.r_[filtered[max(a - context, 0) : a], filtered[b : b + context]])
        spectrum = plain_power(trace, sfreq, a, b, np.arange(40, 252)).mean(axis=1)
        tops = signal.find_peaks(spectrum)[0]
        peak = tops[spectrum[tops].argmax()] if len(tops) else 0
        if (
            entropy.max() < 1.25 * entropy.min()
            and np.abs(filtered[run]).mean() > around.mean() + around.std()
            and spectrum[: peak + 1].min() < 0.8 * spectrum[peak]
        ):
            ripples.append((a, b))
    return threshold, ripples


def compare_with_plain(ripples, traces):
    """Return the share of all detections that both versions make, and how many there are."""
    sfreq, parameters = traces.info["sfreq"], ripples.parameters
    epochs = draw_epochs(ripples.runs[0].spans, round(sfreq), parameters["n_epochs"], 0)
    events = ripples.events[ripples.events["rejected"].isin(["", "edge"])]
    detections = ripples.detections[ripples.detections["event"].isin(events.index)]
    shared = total = 0
    for name, trace in zip(traces.ch_names, traces.get_data(), strict=True):
        slow = np.reshape(plain_van_klink(trace, sfreq, epochs)[1], (-1, 2))
        fast = detections[detections["sensor"] == name]
        starts, stops = fast["sample"].to_numpy(), (fast["sample"] + fast["n_samples"]).to_numpy()
        # A sensor counts once in a ripple-time.
        times = np.searchsorted(events["sample"] + events["n_samples"], slow[:, 0], "right")
        both = ((slow[:, :1] < stops) & (slow[:, 1:] > starts)).any(axis=1)
        shared += both.sum()
        total += len(fast) + np.sum(~both & ~np.isin(times, times[both]))
    return shared / total, total


@pytest.fixture(scope="module")
def found(patient, forward_near):
    return find_ripples(patient.raw, forward_near(patient, 200), method="van_klink", n_epochs=30)


def test_finds_strong_ripples_at_their_focus(patient, found):
    match = match_events(found, patient.ripples)
    assert match.recall >= 0.9
    assert np.nanmedian(match.truth["error"]) < 0.015
    ratio = found.accepted["amplitude"].median() / patient.ripples["amplitude"].median()
    assert 0.3 < ratio < 3


def test_agrees_with_the_plain_version_on_virtual_sensors(patient, found):
    names = list(found.rates().nlargest(60, "count")["name"][::10])
    traces = apply_virtual_sensors(patient.raw, found.runs[0].virtual_sensors, picks=names)
    share, total = compare_with_plain(found, traces)
    assert share >= 0.95 and total > 50


def test_agrees_with_the_plain_version_on_marginal_events(noise_with_bursts):
    rng = np.random.default_rng(0)
    bursts = [(0, t, rng.uniform(85, 240), rng.uniform(1, 4)) for t in np.arange(1, 119, 0.9)]
    raw = noise_with_bursts(bursts, n_channels=1, sfreq=1250.0, duration=120.0)
    ripples = find_ripples(raw, method="van_klink", n_epochs=20)
    share, total = compare_with_plain(ripples, raw)
    assert share >= 0.95 and 50 < total < 120
    epochs = draw_epochs(ripples.runs[0].spans, 1250, 20, 0)
    threshold = plain_van_klink(raw.get_data()[0], 1250.0, epochs)[0]
    assert ripples.sensors["threshold"][0] == pytest.approx(threshold, rel=0.003)


@pytest.mark.filterwarnings("ignore:Frequent bursts")  # the patient's own
def test_finds_ripples_in_real_ieeg(recall_in_zurich):
    assert recall_in_zurich("van_klink", (80, 250), 8) >= 0.9


def test_measures_a_burst(noise_with_bursts):
    ripples = find_ripples(noise_with_bursts([(1, 5, 130, 5)], n_channels=2), method="van_klink")
    best = ripples.accepted.nlargest(1, "snr").iloc[0]
    assert best["sensor"] == "A1"
    assert best["onset"] + best["duration"] / 2 == pytest.approx(5, abs=0.008)
    assert best["frequency"] == pytest.approx(130, abs=5)
    assert best["amplitude"] == pytest.approx(5e-6, rel=0.25)
    assert best["snr"] == pytest.approx(5 / 0.58, rel=0.25)


@pytest.mark.parametrize(
    "reason, off",
    [
        ("low amplitude", {"amplitude_sd": -1}),
        ("unstable entropy", {"max_entropy_ratio": np.inf}),
        ("no spectral peak", {"max_trough_ratio": np.inf}),
    ],
)
def test_each_rule_rejects_its_own_fake(noise_with_bursts, reasons_at, with_spike, reason, off):
    if reason == "low amplitude":
        raw = noise_with_bursts(
            [(0, 5, 130, 4), (0, 4.5, 150, 30), (0, 5.5, 150, 30)], n_channels=1
        )
    elif reason == "unstable entropy":
        raw = with_spike(noise_with_bursts([(0, 5, 100, 15)], n_channels=1), 5.02, 60, 0.0005)
    else:
        raw = with_spike(noise_with_bursts(n_channels=1), 5, 100)
    others = {"max_entropy_ratio": np.inf} if reason == "no spectral peak" else {}
    assert reasons_at(find_ripples(raw, method="van_klink", **others), 5) == [reason]
    assert reasons_at(find_ripples(raw, method="van_klink", **others, **off), 5) == [""]


def test_a_short_burst_is_no_candidate(noise_with_bursts, reasons_at):
    raw = noise_with_bursts([(0, 5, 180, 4)], n_channels=1, length=0.02)
    assert reasons_at(find_ripples(raw, method="van_klink"), 5) == []
    assert reasons_at(find_ripples(raw, method="van_klink", min_duration=0.006), 5) == [""]


def test_the_baseline_leaves_out_oscillations(noise_with_bursts):
    quiet = noise_with_bursts(n_channels=1)
    busy = noise_with_bursts([(0, t, 100, 6) for t in np.arange(1, 39, 0.5)], n_channels=1)

    def threshold(raw, **options):
        return find_ripples(raw, method="van_klink", **options).sensors["threshold"][0]

    with pytest.warns(RuntimeWarning, match="raise their own threshold on A0"):
        raised = threshold(busy, baseline_entropy=0)
    assert threshold(busy) < 1.3 * threshold(quiet) < 0.5 * raised


def test_a_short_recording_and_a_missing_baseline_are_reported(noise_with_bursts):
    raw = noise_with_bursts(n_channels=2, duration=8.5)
    raw[1] = raw.get_data([1]) + 2e-5 * np.sin(2 * np.pi * 100 * raw.times)
    with pytest.warns(RuntimeWarning) as caught:
        sensors = find_ripples(raw, method="van_klink").sensors
    messages = " ".join(str(warning.message) for warning in caught)
    assert "from 8.5 s instead of 120 s" in messages and "was found on A1," in messages
    assert sensors["baseline_duration"].tolist() == [pytest.approx(8.5, abs=0.15), 0]
    assert sensors["threshold"][1] == pytest.approx(2e-5, rel=0.15)


def test_chunks_and_scale_change_nothing(noise_with_bursts, monkeypatch):
    raw = noise_with_bursts([(0, t, 120, 5) for t in range(1, 20)], n_channels=3, duration=20.0)
    expected = find_ripples(raw, method="van_klink").accepted
    monkeypatch.setattr(_detector, "_CHUNK", 1.0)  # every ripple now lies across two chunks
    scaled = mne.io.RawArray(1e3 * raw.get_data(), raw.info)
    with pytest.warns(RuntimeWarning, match="unit is wrong"):
        events = find_ripples(scaled, method="van_klink").accepted
    assert len(expected) >= 18
    np.testing.assert_allclose(
        events[["sample", "n_samples"]], expected[["sample", "n_samples"]], atol=1
    )


def test_epochs_avoid_bad_time_and_one_another():
    spans = np.array([[0, 250], [300, 1000]])
    epochs = draw_epochs(spans, 100, 9, 0)
    assert epochs[:, 0].tolist() == [0, 100, *range(300, 1000, 100)]
    assert np.diff(draw_epochs(spans, 100, 50, 0)).sum() == 950


def test_the_explanation_shows_what_the_detector_saw(noise_with_bursts):
    raw = noise_with_bursts([(0, 5, 130, 5)], n_channels=1)
    event = find_ripples(raw, method="van_klink").accepted.nlargest(1, "snr").iloc[0]
    start = event["sample"] - 3500
    tests = RippleTests(VanKlink(), 1000.0, (80, 250))
    shown = tests.explain(raw.get_data()[0, 3500:6500], start, start + event["n_samples"])
    for name in ("amplitude_ratio", "entropy_ratio", "trough_ratio"):
        assert getattr(shown, name) == pytest.approx(event[name], rel=0.01)
    assert shown.trough < shown.peak == pytest.approx(130, abs=8)


@pytest.mark.parametrize(
    "bad", [{"percentile": 0.98}, {"n_epochs": 1.5}, {"min_duration": 20}, {"filter_margins": 3}]
)
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        VanKlink(**bad)
