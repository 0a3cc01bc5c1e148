"""When simulated events happen, and their courses in time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import signal

# Each event has a slot of its own, so that a mark belongs to at most one.
SLOT = 0.6


def draw_slots(spans: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the middles of slots in the spans (s), shuffled, and 0.5 s clear of their ends."""
    slots = [np.arange(start + 0.5, stop - 0.5 - SLOT, SLOT) + SLOT / 2 for start, stop in spans]
    times = rng.permutation(np.concatenate(slots))
    return times + rng.uniform(-SLOT / 6, SLOT / 6, len(times))


def draw_ripples(
    slots: np.ndarray,
    duration: float,
    sfreq: float,
    rng: np.random.Generator,
    *,
    ripples_per_min: float,
    snr: float | Sequence[float],
    band: tuple[float, float],
) -> pd.DataFrame:
    """Draw the onset, duration, frequency and SNR of ripples, which take the first slots."""
    snrs = np.atleast_1d(np.asarray(snr, float))
    if not snrs.size or not np.all((snrs > 0) & np.isfinite(snrs)):
        raise ValueError(f"snr must be one or more positive numbers, got {snr}.")
    if not 0 < band[0] < band[1] < sfreq / 2:
        raise ValueError(
            f"band must rise from above 0 to below half the sampling rate ({sfreq / 2:g} Hz), "
            f"got {band}."
        )
    most = len(slots) * 60 / duration
    if not 0 <= ripples_per_min <= most:
        raise ValueError(
            f"ripples_per_min must be from 0 to {int(most)} for {duration:g} s of data, since "
            f"each ripple needs {SLOT} s of its own, got {ripples_per_min}."
        )
    n = round(ripples_per_min * duration / 60)
    # A ripple's spectrum has a width, which must fit in the band too.
    frequency = band[0] + (band[1] - band[0]) * rng.uniform(0.08, 0.88, n)
    # Ripples last 50 to 100 ms; oscillations of other bands get as many cycles, and at least 6.
    length = np.maximum(rng.uniform(0.05, 0.1, n) * 80 / band[0], 6 / frequency).clip(max=SLOT / 2)
    table = pd.DataFrame(
        dict(
            onset=np.rint((slots[:n] - length / 2) * sfreq) / sfreq,
            duration=np.rint(length * sfreq) / sfreq,
            frequency=frequency,
            snr=rng.permutation(np.resize(snrs, n)),
        )
    )
    return table.sort_values("onset", ignore_index=True)


def ripple(duration: float, frequency: float, sfreq: float, rng: np.random.Generator) -> np.ndarray:
    """Return an oscillation with an envelope of peak 1, whose frequency glides by up to 6%."""
    n = round(duration * sfreq)
    glide = 1 + rng.uniform(-0.03, 0.03) * np.linspace(-1, 1, n)
    phase = 2 * np.pi * (np.cumsum(frequency * glide) / sfreq + rng.uniform())
    return signal.windows.tukey(n, 0.7) * np.sin(phase)


def spike(sfreq: float, rng: np.random.Generator) -> np.ndarray:
    """Return 0.5 s with a sharp peak of 1 in the middle, and a slow wave after it."""
    half = round(0.25 * sfreq)
    times = np.arange(-half, half + 1) / sfreq
    width = rng.uniform(0.007, 0.014) * np.where(times < 0, 1.0, 1.4)
    # The tip is rounded over 2 ms, which leaves enough of an edge to ring in a ripple filter.
    peak = np.exp((0.002 - np.hypot(times, 0.002)) / width)
    return peak - 0.35 * np.exp(-0.5 * ((times - 0.11) / 0.035) ** 2)


def muscle(n_sources: int, n_times: int, sfreq: float, rng: np.random.Generator) -> np.ndarray:
    """Return noise of unit RMS with the broad spectrum of a surface electromyogram."""
    sos = signal.butter(2, (30.0, min(300.0, 0.45 * sfreq)), "bandpass", fs=sfreq, output="sos")
    noise = signal.sosfilt(sos, rng.standard_normal((n_sources, n_times)))
    return noise / noise.std()


def add_at(data: np.ndarray, start: int, fields: np.ndarray, courses: np.ndarray) -> None:
    """Add fields (n_channels[, k]) with courses ([k, ]n_times) to the data from a sample on."""
    courses = np.atleast_2d(courses)[:, : data.shape[1] - start]
    data[:, start : start + courses.shape[1]] += fields.reshape(len(data), -1) @ courses
