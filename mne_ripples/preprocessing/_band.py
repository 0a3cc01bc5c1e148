"""Fit a frequency band to what a recording's filters let through."""

from collections.abc import Callable, Sequence

import mne
import numpy as np

_NYQUIST_SHARE = 0.9  # anti-aliasing filters roll off before the Nyquist frequency
_LEAST_WIDTH = 0.2  # of the band asked for; 80-250 Hz thus needs 80-114 Hz


def check_band(band: Sequence[float]) -> tuple[float, float]:
    """Return a band as two floats, or say what is wrong with it."""
    try:
        low, high = (float(edge) for edge in band)
    except (TypeError, ValueError):
        low = high = np.nan
    if isinstance(band, str) or not 0 < low < high < np.inf:
        raise ValueError(f"band must be two rising frequencies in Hz, as (80, 250), not {band!r}.")
    return low, high


def usable_top(info: mne.Info) -> float:
    """Return the highest frequency that the recording holds undistorted."""
    return float(min(info["lowpass"] or np.inf, _NYQUIST_SHARE * info["sfreq"] / 2))


def fit_band(
    band: Sequence[float], info: mne.Info, note: Callable[[str], None]
) -> tuple[float, float]:
    """Return the usable part of a band; warn if that is less, refuse if it is little."""
    low, high = check_band(band)
    bottom, top = max(low, info["highpass"] or 0.0), min(high, usable_top(info))
    if (bottom, top) == (low, high):
        return low, high
    if top == high:
        cause, need = f"was high-passed at {bottom:g} Hz", f"high-passed below {low:g} Hz"
    elif top == info["lowpass"]:
        cause, need = f"was low-passed at {top:g} Hz", f"low-passed above {high:g} Hz"
    else:
        cause = f"is sampled at {info['sfreq']:g} Hz, which is a low-pass at about {top:g} Hz"
        need = f"sampled at {2 * high / _NYQUIST_SHARE:.0f} Hz or more"
    if top - bottom < _LEAST_WIDTH * (high - low):
        raise ValueError(
            f"The band {low:g}-{high:g} Hz needs data {need}, but raw {cause}. Pass the "
            "unfiltered recording, or choose another band."
        )
    note(f"The band {low:g}-{high:g} Hz was narrowed to {bottom:g}-{top:g} Hz, as raw {cause}.")
    return bottom, top
