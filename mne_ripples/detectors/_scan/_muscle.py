"""Decide between a source in the brain and the muscle over it."""

import numpy as np

# Head models are good to a few percent of a field's power, however strong the ripple.
MODEL_ERROR = 0.02
# One twitch in six or seven passes the waveform test (benchmarks/fit_waveform_test.py), so even a
# perfect waveform raises the odds of a ripple no more than this.
MOST_ODDS = 7.0
_RIPPLES_A_TWITCH = 8.0  # in the simulation to which the waveform test was fitted


def misfit(best: float, other: float | np.ndarray) -> np.ndarray:
    """Return how much worse a power is than the best, as a chi-square with the model's error."""
    return (best - np.asarray(other)) / (1 + MODEL_ERROR * best)


def log_odds(brain: float, muscle: float, threshold: float, waveform: float | None) -> float:
    """Return the log odds of the brain against muscle, from their powers and the waveform.

    ``waveform`` is the chance of a ripple by the waveform test, or None to go by the field alone.
    It counts for nothing at the threshold, where noise hides every waveform.
    """
    if waveform is None:
        return float(misfit(brain, muscle) / 2)
    odds = min(waveform / max(1 - waveform, 1e-9) / _RIPPLES_A_TWITCH, MOST_ODDS)
    clarity = max(1 - threshold / max(brain, 1e-9), 0.0)
    return float(misfit(brain, muscle) / 2 + clarity * np.log(max(odds, 1e-9)))
