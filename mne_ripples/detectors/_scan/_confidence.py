"""The last word on each candidate: its waveform, weighed by what else its place produces.

A doubtful burst is more likely a ripple where ripples abound, and more likely muscle where
muscle does. So the waveform test's chances get the priors of that place in place of those of its
simulation (Saerens et al. 2002, eq. 2.2).
"""

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ...preprocessing._recording import Recording
from ._candidates import COMMON, KINDS, MOST_SHIFT, NOISY, Candidate
from ._muscle import MOST_ODDS
from ._waveform import SHARES

_PLACE = 0.025  # m; muscle and spikes are located less sharply than ripples
_MOMENT = 0.2  # s, within which the candidates of one place are one event
_BOUT = 5  # moments either side: muscle comes in bouts of a second or two
_BORROWED = 5.0  # events that a place borrows from the recording, and that from the simulation
_NOISE = KINDS.index("broadband")


def decide(
    recording: Recording, candidates: list[Candidate], threshold: float, rate: float
) -> None:
    """Reject what is probably no ripple, and give each candidate its confidence."""
    if not candidates:
        return
    # Without sources, each channel is a place of its own.
    positions = None if recording.lead_field is None else recording.lead_field.positions
    chances = np.array([_chances(candidate, recording.modality) for candidate in candidates])
    power = np.array([candidate.power for candidate in candidates])
    # Near the threshold, noise hides what would tell a twitch from a ripple.
    doubt = chances[:, 0] / (MOST_ODDS * (power / threshold) ** 2)
    weighed = chances.copy()
    weighed[:, _NOISE] = np.maximum(chances[:, _NOISE], doubt)
    in_brain = np.array([candidate.columns.get("in_brain", 1.0) for candidate in candidates])
    votes = chances * in_brain[:, None]
    votes[:, _NOISE] += chances.sum(axis=1) * (1 - in_brain)
    priors = _priors(candidates, votes, positions, recording.sfreq) / SHARES
    priors = np.clip(priors / priors[:, :1], 1 / MOST_SHIFT, MOST_SHIFT)
    if recording.modality != "ieeg":
        # Single motor units are sharp transients, so every other kind gains.
        priors[:, 1:] *= _tension(candidates, votes, recording.sfreq)[:, None]
    weighed *= priors
    in_brain /= in_brain + (1 - in_brain) * priors[:, _NOISE]
    ripple = weighed[:, 0] / np.maximum(weighed.sum(axis=1), 1e-30)
    # Noise gives this many marks a minute of such power, against one ripple a minute.
    by_noise = rate * np.exp(-np.minimum((power - threshold) / 2, 50))
    for row, candidate in enumerate(candidates):
        confidence = ripple[row] * in_brain[row] / (1 + by_noise[row])
        if candidate.rejected:  # most other tests have no probability, and seldom err
            confidence /= 10
        elif ripple[row] <= 0.5:
            candidate.rejected = KINDS[1 + weighed[row, 1:].argmax()]
        elif in_brain[row] <= 0.5:
            candidate.rejected = "muscle"
        if "in_brain" in candidate.columns:
            candidate.columns["in_brain"] = in_brain[row]
        candidate.columns |= {"waveform": ripple[row], "confidence": confidence}
        if candidate.chances is None:
            candidate.columns["waveform"] = np.nan


def _chances(candidate: Candidate, modality: str) -> np.ndarray:
    """Return the chance of each kind. What another test took for noise is broadband."""
    # Inside the skull, a noisy background is mostly the focus's own doing, and not muscle.
    if candidate.rejected in ("muscle", "broadband", COMMON, NOISY if modality != "ieeg" else None):
        return np.eye(len(KINDS))[_NOISE]
    return np.zeros(len(KINDS)) if candidate.chances is None else candidate.chances


def _priors(
    candidates: list[Candidate], chances: np.ndarray, positions: np.ndarray | None, sfreq: float
) -> np.ndarray:
    """Return the share of each kind among the other events at each candidate's place."""
    sensors = np.array([candidate.best.sensor for candidate in candidates])
    moments = np.array([candidate.best.sample for candidate in candidates]) // (_MOMENT * sfreq)
    keys = moments if positions is not None else moments * (sensors.max() + 1) + sensors
    _, event, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    votes = chances / sizes[event, None]
    used, place = np.unique(sensors, return_inverse=True)
    counts = np.column_stack([np.bincount(place, kind) for kind in votes.T])
    if positions is not None:
        tree = cKDTree(positions[used])
        counts = np.array([counts[near].sum(0) for near in tree.query_ball_tree(tree, _PLACE)])
    overall = (votes.sum(axis=0) + _BORROWED * SHARES) / (votes.sum() + _BORROWED)
    return np.maximum(counts[place] - votes, 0) + _BORROWED * overall


def _tension(candidates: list[Candidate], votes: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the odds of noise against ripples in the moments around each candidate, or 1."""
    samples = np.array([candidate.best.sample for candidate in candidates])
    moments = samples // round(_MOMENT * sfreq)
    shares = votes[:, [_NOISE, 0]] / np.bincount(moments)[moments, None]
    counts = np.column_stack([np.bincount(moments, share) for share in shares.T])
    around = ndimage.convolve1d(counts, np.ones(2 * _BOUT + 1), axis=0, mode="constant")
    noise, ripples = (around[moments] - shares).T
    return np.maximum((1 + noise) / (1 + ripples), 1)
