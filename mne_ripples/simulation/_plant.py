"""Add known ripples to a real recording."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..preprocessing._channels import Picks
from ..preprocessing._recording import Recording
from . import _shapes, _waveforms
from ._fields import visible_field
from ._foci import choose_foci

# Directions that a projector or SSS removed keep only rounding errors, below this share.
_RANK_TOLERANCE = 1e-6


def plant_ripples(
    raw: mne.io.BaseRaw,
    fwd: mne.Forward | None = None,
    *,
    snr: float | Sequence[float] = (3.0, 4.0, 5.0, 6.0, 8.0),
    ripples_per_min: float = 20.0,
    band: tuple[float, float] = (80.0, 250.0),
    shapes: str | Sequence[str] = "varied",
    on_spike: float = 0.0,
    foci: int | ArrayLike | Sequence[str] = 1,
    picks: Picks = None,
    random_state: int | np.random.Generator | None = 0,
) -> tuple[mne.io.BaseRaw, pd.DataFrame]:
    """Plant ripples in a copy of a recording, to measure sensitivity on its own noise.

    Ripples go only into the good channels and good stretches that a detector would search.

    Parameters
    ----------
    raw : instance of mne.io.Raw
        The recording.
    fwd : instance of mne.Forward | None
        With a forward, each ripple comes from one of its sources. Detecting with the same forward
        then has no model error, which flatters the result. Without one, each ripple is added to
        a single channel.
    snr : float | sequence of float
        The ripples' signal-to-noise ratios, in equal shares: the peak amplitude over the
        recording's RMS in ``band``, at the best linear virtual sensor or in the channel.
    ripples_per_min : float
        The rate, per minute of good data.
    band : tuple of float
        The band of the ripples, in Hz.
    shapes : str | list of str
        ``"varied"``, for ripples and spikes as varied as patients' are. Or some of ``"smooth"``,
        ``"brief"``, ``"uneven"``, ``"gliding"``, ``"arched"`` and ``"ragged"``, in equal shares.
        Smooth ripples come with smooth spikes, and flatter every detector.
    on_spike : float
        The share of ripples that ride on a spike, of 5 to 12 times their size as in patients.
    foci : int | array-like, shape (n_foci, 3) | list of str
        A number of places to draw. Or, with a forward, positions in metres in the head frame,
        which move to the nearest source; without one, channel names.
    picks : str | list | None
        The channels to use, as in :func:`mne_ripples.find_ripples`.
    random_state : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    raw : instance of mne.io.Raw
        A loaded copy with the ripples.
    truth : pandas.DataFrame
        ``onset`` (seconds from the first sample), ``duration``, ``frequency``, ``snr``,
        ``shape``, ``x``, ``y``, ``z``, ``focus``, ``amplitude`` (A m, or the channel's unit),
        ``channel`` (the one that sees it best) and ``on_spike``.
    """
    if not 0 <= on_spike <= 1:
        raise ValueError(f"on_spike must be a share from 0 to 1, got {on_spike}.")
    rng = np.random.default_rng(random_state)
    recording = Recording(raw, fwd, picks=picks)
    sfreq, band = recording.sfreq, recording.fit_band(band)
    slots = _waveforms.draw_slots(np.asarray(recording.spans) / sfreq, rng)
    truth = _waveforms.draw_ripples(
        slots,
        recording.duration,
        sfreq,
        rng,
        ripples_per_min=ripples_per_min,
        snr=snr,
        band=band,
        shapes=shapes,
    )
    covariance = np.asarray(recording.covariance(band=band), float)
    rms = np.sqrt(np.diag(covariance))
    if fwd is None:
        channels = _choose_channels(foci, list(recording.ch_names), rng)
        fields = np.eye(len(rms))[channels] / recording.scale
        positions, unit_snr = recording.ch_positions[channels], (fields / rms).max(1)
    else:
        fields, positions = _source_fields(recording, foci, rms, rng)
        correlation = covariance / np.outer(rms, rms)
        inverse = np.linalg.pinv(correlation, _RANK_TOLERANCE, hermitian=True)
        unit_snr = np.sqrt(np.sum((fields / rms) @ inverse * (fields / rms), axis=1))
    focus = np.arange(len(truth)) % len(fields)
    truth[["x", "y", "z"]] = positions[focus]
    truth["focus"] = focus
    truth["amplitude"] = truth["snr"] / unit_snr[focus]
    truth["channel"] = np.array(recording.ch_names)[np.abs(fields / rms).argmax(1)[focus]]

    planted = raw.copy().load_data(verbose="error")
    rows = [raw.ch_names.index(name) for name in recording.ch_names]

    def add(start: int, focus: int, course: np.ndarray) -> None:
        window = (rows, slice(start, start + len(course)))
        planted[window] = planted[window][0] + np.outer(fields[focus] * recording.scale, course)

    for row in truth.itertuples():
        course = _shapes.ripple(row.duration, row.frequency, sfreq, rng, row.shape)
        add(round(row.onset * sfreq), row.focus, row.amplitude * course)
    truth["on_spike"] = rng.permutation(len(truth)) < on_spike * len(truth)
    for row in truth[truth["on_spike"]].itertuples():
        course, lag = _shapes.spike_under(row.shape, sfreq, rng)
        start = round((row.onset + row.duration / 2) * sfreq) + lag - len(course) // 2
        add(start, row.focus, rng.uniform(5, 12) * row.amplitude * course)
    return planted, truth


def _choose_channels(foci: Any, ch_names: list[str], rng: np.random.Generator) -> np.ndarray:
    if isinstance(foci, int | np.integer):
        if not 1 <= foci <= len(ch_names):
            raise ValueError(f"The number of foci must be from 1 to {len(ch_names)}, got {foci}.")
        return rng.choice(len(ch_names), foci, replace=False)
    names = [foci] if isinstance(foci, str) else list(foci)
    if not names or not all(isinstance(name, str) and name in ch_names for name in names):
        raise ValueError(
            f"Without a forward, foci must name good channels such as {ch_names[0]!r}, got {foci}."
        )
    return np.array([ch_names.index(name) for name in names])


def _source_fields(
    recording: Recording, foci: Any, rms: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    lead_field = recording.lead_field
    assert lead_field is not None
    sources = lead_field.positions
    wanted = choose_foci(foci, sources, rng)
    nearest = np.linalg.norm(sources - wanted[:, None], axis=-1).argmin(1)
    fields = [visible_field(np.asarray(lead_field.gain[:, k], float), rms, rng) for k in nearest]
    return np.array(fields), sources[nearest]
