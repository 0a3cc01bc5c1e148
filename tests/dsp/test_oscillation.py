import numpy as np
import pytest

from mne_ripples.dsp._oscillation import OscillationFitter

SFREQ, MIDDLE = 1000.0, 2000
TIMES = (np.arange(2 * MIDDLE) - MIDDLE) / SFREQ
BAND_RMS = np.sqrt(170 / 500)  # of white noise with unit variance
FITTER = OscillationFitter(SFREQ, (80, 250), 0.016, 450)


def fit(wave, seed):
    noise = np.random.default_rng(seed).standard_normal(len(TIMES))
    return FITTER.fit(noise + BAND_RMS * wave, MIDDLE, slice(None))


def burst(size, frequency, time=0.0, sd=0.018):
    lag = TIMES - time
    return size * np.exp(-0.5 * (lag / sd) ** 2) * np.cos(2 * np.pi * frequency * lag + 1)


def spike(size, width):
    return size * np.exp(-(np.abs(TIMES / np.where(TIMES < 0, width, 2 * width)) ** 1.5))


@pytest.mark.parametrize("seed", range(12))
def test_measures_a_planted_burst(seed):
    rng = np.random.default_rng(seed)
    frequency, time, sd = rng.uniform(95, 235), rng.uniform(-0.02, 0.02), rng.uniform(0.012, 0.035)
    found = fit(burst(12, frequency, time, sd), seed)
    assert found.nuisance == ""
    assert found.frequency == pytest.approx(frequency, abs=3)
    assert found.time == pytest.approx(time, abs=0.005)
    assert found.sd == pytest.approx(sd, rel=0.2)
    assert found.noise == pytest.approx(BAND_RMS, rel=0.1)
    assert found.amplitude / BAND_RMS == pytest.approx(12, rel=0.2)
    assert found.purity > 0.9


@pytest.mark.parametrize(
    "wave",
    [spike(150, 0.006), spike(600, 0.012), 300.0 * (TIMES > 0.003), 200.0 * (TIMES == 0)],
    ids=["spike", "large spike", "step", "impulse"],
)
def test_transients_leave_no_oscillation_but_hide_none(wave):
    alone = [fit(wave, seed) for seed in range(20)]
    assert {found.nuisance for found in alone} == {"sharp transient"}
    assert np.quantile([found.power for found in alone], 0.9) < 20
    for seed in range(6):
        ridden = fit(wave + burst(12, 140), seed)
        assert ridden.power > 50
        assert ridden.frequency == pytest.approx(140, abs=8)


def test_gamma_below_the_band_is_no_ripple():
    found = fit(burst(40, 60, sd=0.02), 0)
    assert found.nuisance == "outside band"
    assert found.power < 20


def test_a_burst_of_noise_is_impure():
    window = np.exp(-0.5 * (TIMES / 0.04) ** 2)
    bursts = 12 * window * np.random.default_rng(99).standard_normal((20, len(TIMES)))
    assert np.median([fit(wave, 0).purity for wave in bursts]) < 0.3


def test_probes_keep_the_variance_of_white_noise():
    found = fit(spike(150, 0.006) + burst(12, 140), 0)
    noise = np.random.default_rng(1).standard_normal((4000, FITTER.size + 1))
    values = FITTER.spectrum(noise) @ FITTER.probes(found, np.array([0.0]), 0.016)
    assert [values.real.var(), values.imag.var()] == pytest.approx([1, 1], rel=0.1)
