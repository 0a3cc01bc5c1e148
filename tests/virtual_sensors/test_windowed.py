import numpy as np
import pytest
from scipy import linalg

from mne_ripples.dsp._envelope import fir_band_pass
from mne_ripples.virtual_sensors._windowed import WindowedBeamformer

BAND_PASS = fir_band_pass(600.0, (80.0, 120.0), 0.12)


@pytest.fixture
def setting():
    rng = np.random.default_rng(0)
    gain = rng.standard_normal((40, 5, 3))
    data = BAND_PASS(rng.standard_normal((40, 40)) @ rng.standard_normal((40, 3000)))
    return gain, data.astype(np.float32), np.cov(data)


def test_a_window_matches_the_textbook_beamformer(setting):
    gain, data, prior = setting
    beamformer, window = WindowedBeamformer(gain, prior, 0.0, BAND_PASS, 60), data[:, 500:560]
    traces, moments = beamformer.windows(beamformer.whiten(window)[None])
    inverse = np.linalg.inv(prior + beamformer.weight * window @ window.T / 60)
    for fields, trace, moment in zip(gain.transpose(1, 0, 2), traces[0], moments[0], strict=True):
        best = linalg.eigh(fields.T @ np.linalg.solve(prior, fields), fields.T @ inverse @ fields)
        field = fields @ best[1][:, -1] / np.linalg.norm(best[1][:, -1])
        expected = field @ inverse @ window / (field @ inverse @ field)
        error = np.sign(expected @ trace) * moment * trace - expected
        assert np.linalg.norm(error) < 0.05 * np.linalg.norm(expected)


def test_overlapping_windows_keep_a_sources_waveform(setting):
    gain, data, prior = setting
    wave = 20 * np.sin(2 * np.pi * 97 * np.arange(3000) / 600)
    beamformer = WindowedBeamformer(gain, prior, 0.05, BAND_PASS, 60)
    traces, moments = beamformer.sliding((data + np.outer(gain[:, 2, 0], wave)).astype("f4"), 30)
    assert abs(np.corrcoef(traces[2], wave)[0, 1]) > 0.95
    # Weights from so few samples cancel part of a strong source against the noise.
    assert 0.5 < np.median(moments[2]) * traces[2].std() / wave.std() < 1
