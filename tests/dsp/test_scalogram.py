import numpy as np
import pytest
from mne.time_frequency import tfr_array_morlet
from scipy import signal, stats

from mne_ripples.dsp._scalogram import Scalogram


@pytest.mark.parametrize("sfreq", [678.19, 2000.0])
def test_matches_mne_on_many_evenly_spaced_scales(sfreq):
    scalogram = Scalogram(sfreq, (80.0, 250.0), round(sfreq), 6.66)
    data = np.random.default_rng(0).standard_normal((6, scalogram.length))
    taps = signal.firwin(int(0.3 * sfreq) | 1, (90, 240), pass_zero=False, fs=sfreq)
    data = signal.convolve(data, taps[None], "same")
    times = np.arange(scalogram.length) / sfreq - 0.6
    data[3:] += 4 * np.exp(-((times / 0.02) ** 2)) * np.sin(2 * np.pi * 120 * times)

    freqs = 1 / np.linspace(1 / 80, 1 / 250, 100)
    rows = tfr_array_morlet(data[None], sfreq, freqs, 6.66, output="power")[0]
    rows = rows[..., scalogram.pad : scalogram.pad + scalogram.window]
    expected = rows.mean(axis=1) / rows.mean(axis=(1, 2))[:, None]
    columns = np.arange(scalogram.n_columns) * scalogram.step
    expected = [np.interp(columns, np.arange(scalogram.window), row) for row in expected]

    kurtosis, power = scalogram.summarize(scalogram.spectra(data.astype("f4")))
    np.testing.assert_allclose(power, expected, rtol=0.05, atol=0.1)
    np.testing.assert_allclose(kurtosis, stats.kurtosis(rows, 2, False).mean(axis=1), rtol=0.07)


def test_slow_waves_do_not_leak_and_a_flat_window_is_harmless():
    scalogram = Scalogram(1000.0, (80.0, 250.0), 1000, 6.66)
    noise = np.random.default_rng(0).standard_normal(scalogram.length)
    slow = 300 * np.sin(2 * np.pi * 3.3 * np.arange(scalogram.length) / 1000) + 1e4
    spectra = scalogram.spectra(np.array([noise, noise + slow, 0 * noise], "f4"))
    kurtosis, power = scalogram.summarize(spectra)
    np.testing.assert_allclose(power[1], power[0], atol=0.05)
    assert kurtosis[2] == 0
    assert not power[2].any()
