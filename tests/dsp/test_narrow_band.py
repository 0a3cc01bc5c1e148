from fractions import Fraction

import numpy as np
import pytest
from scipy import signal

from mne_ripples.dsp import _narrow_band as bank


@pytest.mark.parametrize("band", bank.NARROW_BANDS)
def test_narrow_filters_meet_the_appendix(band):
    taps = bank.narrow_taps(band)
    freqs, response = signal.freqz(taps, worN=4096, fs=640)
    gain, (low, high) = np.abs(response), band
    assert len(taps) == 501
    np.testing.assert_allclose(gain[(freqs > low + 1.5) & (freqs < high - 1.5)], 1, atol=0.01)
    below, above = gain[freqs < low - 3.5].max(), gain[freqs > high + 3.5].max()
    assert above < 2e-3
    assert above / below == pytest.approx(10, rel=0.3)
    assert 0.026 < bank.effective_duration(taps) / 640 < 0.05


def test_effective_duration_of_a_gaussian():
    assert bank.effective_duration(signal.windows.gaussian(201, 10)) == pytest.approx(10 / 2**0.5)


@pytest.mark.parametrize("sfreq", [500, 600.615, 678.19, 1017.25, 2400, 30_000])
def test_resampling_comes_close_to_640_hz(sfreq):
    assert sfreq * bank.resampling_ratio(sfreq) == pytest.approx(640, abs=0.2)


def test_filtering_matches_resampling_and_convolution():
    data = np.random.default_rng(0).standard_normal((2, 12_001)).astype("f4")
    wide, narrow = bank.wide_taps((40.0, 160.0)), bank.narrow_taps((93.0, 107.0))
    expected = signal.resample_poly(data.astype(float), 4, 15, axis=1, window=("kaiser", 9.0))
    for taps in (wide, narrow):
        expected = signal.convolve(expected, taps[None], "same")
    actual = bank.Resampled(data, Fraction(4, 15)).filter(wide, narrow)
    np.testing.assert_allclose(actual[:, 400:2800], expected[:, 400:2800], atol=1e-4)


def test_moving_rms():
    data = np.random.default_rng(0).standard_normal((2, 100)).astype("f4")
    expected = [np.sqrt(np.mean(data[:, i - 4 : i + 5] ** 2, axis=1)) for i in range(10, 90)]
    np.testing.assert_allclose(bank.moving_rms(data, 4, 10, 90), np.transpose(expected), 1e-5)


@pytest.mark.parametrize("cuts", [[], [50], [61, 62, 200]])
def test_background_matches_its_definition_in_any_blocks(cuts):
    rms = np.random.default_rng(0).lognormal(size=300).astype("f4")
    window, delay = 50, 3
    level = np.full(300, rms[:window].mean())
    clipped = np.r_[np.full(delay, level[0]), rms]  # entry n + delay belongs to sample n
    for n in range(window, 300):
        level[n] = clipped[n - window + 1 : n + 1].mean()
        clipped[n + delay] = min(rms[n], 2.5 * level[n])
    background = bank.Background(window, delay, 2.5)
    actual = np.hstack([background.follow(block[None].copy()) for block in np.split(rms, cuts)])
    np.testing.assert_allclose(actual[0], level, rtol=1e-5)


def test_background_recovers_from_a_dropout():
    rms = np.r_[np.ones(100), np.zeros(200), np.ones(600)].astype("f4")
    level = bank.Background(50, 3, 2.5).follow(rms[None])[0]
    assert level.min() > 0
    assert level[-1] == pytest.approx(1)
