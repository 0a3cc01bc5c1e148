import numpy as np
import pytest

from mne_ripples.dsp._stockwell import Stockwell, entropy, entropy_rows, find_spectral_peaks

DATA = np.random.default_rng(0).standard_normal((1, 1000)).astype(np.float32) + 100
INNER = np.arange(200, 800)


def by_definition(freqs):
    spectrum, offsets = np.fft.fft(DATA[0].astype(float)), np.fft.fftfreq(1000, 1e-3)
    voices = [np.roll(spectrum, -f) * np.exp(-2 * np.pi**2 * offsets**2 / f**2) for f in freqs]
    return np.abs(np.fft.ifft(voices)) ** 2


def test_both_forms_match_the_definition():
    freqs = np.array([40, 95, 250])
    stockwell, expected = Stockwell(1000.0, freqs), by_definition(freqs)
    power = stockwell.power_at(DATA, 0 * INNER, INNER)
    np.testing.assert_allclose(power, expected[:, INNER], atol=1e-4)
    voices, step = stockwell.transform(DATA, 500)
    assert step == 2
    np.testing.assert_allclose(abs(voices[0, :, 100:400]) ** 2, expected[:, 200:800:2], atol=1e-4)


@pytest.mark.parametrize("density, error", [(10, 0.01), (20, 0.001)])
def test_a_few_rows_give_the_entropy_of_all_170(density, error):
    shares = by_definition(range(81, 251))[:, INNER]
    shares /= shares.sum(axis=0)
    freqs, weights = entropy_rows((80, 250), density)
    found = entropy(Stockwell(1000.0, freqs).power_at(DATA, 0 * INNER, INNER), weights)
    np.testing.assert_allclose(found, -np.sum(shares * np.log(shares), axis=0), rtol=error)


def test_landmarks_of_spectra():
    freqs = np.arange(20.0, 140, 10)
    island = [9, 20, 8, 3, 1, 2, 3, 4, 5, 4, 3, 2]
    no_low_peak = [50, 20, 8, 3, 1, 2, 3, 4, 5, 4, 3, 2]
    peaks = find_spectral_peaks(np.c_[island, no_low_peak, 1 / freqs], freqs, (80, 120), 40)
    assert freqs[peaks.peak[0]] == 100 and freqs[peaks.trough[0]] == 60
    assert peaks.trough_ratio == pytest.approx([0.2, 0.2, np.inf])
    assert peaks.peak_ratio[:2] == pytest.approx([0.25, 0.25])
