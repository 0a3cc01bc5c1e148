import numpy as np
import pytest

from mne_ripples.dsp._gabor import GaborBank
from mne_ripples.dsp._rank import live_subspace


@pytest.mark.parametrize("sfreq", [600.0, 678.19, 2400.0])
def test_transform_is_a_convolution(sfreq):
    bank = GaborBank.make(sfreq, (80, 250), 0.016)
    data = np.random.default_rng(0).standard_normal((3, 2000)).astype("f4")
    found = bank.transform(data, bank.half + 5, 20, bank.hop)
    times = np.arange(-bank.half, bank.half + 1) / sfreq
    for freq, (real, imag) in zip(bank.freqs, found, strict=True):
        wave = np.exp(-0.5 * (times / 0.016) ** 2 + 2j * np.pi * freq * times)
        wave *= np.sqrt(2) / np.linalg.norm(wave)
        slow = np.array([np.convolve(row, wave[::-1], "valid") for row in data])
        np.testing.assert_allclose(real + 1j * imag, slow[:, 5 :: bank.hop][:, :20].T, atol=5e-3)


def test_blind_to_offsets_and_drifts():
    bank = GaborBank.make(1000.0, (80, 250), 0.016)
    times = np.linspace(-1, 1, 1000)
    data = (1e5 * np.array([1 + 0 * times, times, times**2])).astype("f4")
    assert np.abs(bank.transform(data, 100, 50, bank.hop)).max() < 0.1


def test_independent_frames_predict_the_variance_of_mean_power():
    bank = GaborBank.make(1000.0, (80, 250), 0.016)
    data = np.random.default_rng(0).standard_normal((1500, 2200)).astype("f4")
    power = np.sum(bank.transform(data, 100, 200, bank.hop) ** 2, axis=1) / 2
    count = bank.independent_frames(200, bank.hop)
    assert power.mean(axis=1).var() == pytest.approx(1 / count, rel=0.1)
    assert power.mean(axis=(0, 1)).var() == pytest.approx(
        1 / count / bank.independent_freqs, rel=0.15
    )


@pytest.mark.parametrize("seed", range(10))
def test_rank_survives_mains_and_rounding(seed):
    rng = np.random.default_rng(seed)
    rank = int(rng.integers(40, 101))
    sizes = np.r_[1e3, 1e3, 300, np.geomspace(10, 1, rank - 3)]
    data = np.linalg.qr(rng.normal(size=(100, rank)))[0] * sizes @ rng.normal(size=(rank, 3000))
    rounded = np.round(data * 30) / 30
    assert len(live_subspace(rounded @ rounded.T)[0]) == rank
