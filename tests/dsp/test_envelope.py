import numpy as np
import pytest
from scipy import signal

from mne_ripples.dsp._envelope import (
    count_peaks,
    elliptic_band_pass,
    find_bursts,
    fir_band_pass,
    measure_bursts,
)
from mne_ripples.dsp._runs import find_runs


@pytest.mark.parametrize("sfreq", [678.19, 1250.0, 5000.0])
def test_elliptic_filter_meets_the_papers_figures(sfreq):
    gain = elliptic_band_pass(sfreq, (70.0, 253.0), 8, 0.5, 60.0).gain(round(100 * sfreq))
    one_pass = 10 * np.log10(np.abs(gain) + 1e-12)  # bins are 0.01 Hz apart
    assert one_pass[[7000, 25300]] == pytest.approx(-3, abs=0.1)
    assert one_pass[7200:24800].min() > -0.51
    assert max(one_pass[:6000].max(), one_pass[29500:].max()) < -58


def test_analytic_signal_matches_scipy_despite_a_drift():
    data = np.random.default_rng(0).standard_normal((2, 3001)) + np.linspace(0, 500, 3001)
    band_pass = fir_band_pass(1000.0, (80.0, 200.0), 0.33)
    taps = signal.firwin(331, (80, 200), pass_zero=False, fs=1000)
    expected = signal.hilbert(signal.filtfilt(taps, 1, data))[:, 500:-500]
    found = band_pass.analytic(data.astype(np.float32))[:, 500:-500]
    np.testing.assert_allclose(found, expected, atol=2e-3)
    np.testing.assert_allclose(band_pass(data)[:, 500:-500], expected.real, atol=2e-3)


@pytest.mark.parametrize("min_length", [1, 2, 7])
def test_bursts_match_plain_thresholding(min_length):
    noise = np.random.default_rng(min_length).standard_normal((4, 2000))
    analytic = fir_band_pass(1000.0, (80.0, 200.0), 0.33).analytic(noise.astype(np.float32))
    high, envelope = np.array([0.8, 1.0, 1.2, 9.0]), np.abs(analytic)
    runs = zip(*find_runs(envelope > high[:, None] / 2, min_length), strict=True)
    expected = [(r, a, b) for r, a, b in runs if envelope[r, a:b].max() > high[r]]
    assert len(expected) > 20
    assert list(zip(*find_bursts(analytic, high, high / 2, min_length), strict=True)) == expected


def test_a_known_burst_is_measured():
    samples = np.arange(-100, 100)
    analytic = (3 * np.exp(-0.5 * (samples / 20) ** 2 + 0.2j * np.pi * samples))[None]
    bursts = find_bursts(analytic, np.array([2.0]), np.array([0.1]), 1)
    assert np.ravel(measure_bursts(analytic, *bursts)) == pytest.approx([100, 3, 0.1])
    assert count_peaks(analytic, *bursts, np.array([1.5])) == [5]  # at 0, ±10 and ±20
