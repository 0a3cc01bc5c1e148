"""Find a focus that is so busy that the covariance has learnt it, and hides it.

Whitening gives every direction the same mean power. But along a hidden focus, that power comes
in bursts, with far too little between them. This is projection pursuit (Friedman and Tukey 1974).
"""

import numpy as np

from ._levels import rough_level

_TOP = 0.03  # the share of frames, those most like a source, from which directions are drawn
_DIRECTIONS = 3  # at each frequency, in each round
_BURST = 7.0  # times the power between bursts; noise passes that in one frame in 1000
# The mean power over that between bursts. Noise gives about 1.1, since the latter is estimated.
_HIDDEN = 1.15
DEEPLY = 1.5  # beyond this, a source's flanks are hidden too, and another round is needed


def find_hidden_bursts(
    frames: np.ndarray, reducer: np.ndarray, power: np.ndarray, kept: np.ndarray, splits: np.ndarray
) -> tuple[np.ndarray, float]:
    """Mark the bursts of hidden sources in one frequency's frames, (2, n_frames, rank).

    Also return the factor by which the most hidden one has raised its own noise.

    ``reducer`` whitens them, ``power`` is the best source's, and only ``kept`` frames count.
    ``splits`` part them into pieces of about 2 s, so that steady muscle is no burst.
    """
    found, count = np.zeros(len(power), bool), int(kept.sum())
    if count < 500:  # 10 s; fewer frames cannot tell bursts from chance
        return found, 1.0
    top = np.argsort(power * kept)[-round(_TOP * count) :]
    is_burst, excess = _bursts(frames, reducer @ _axes(frames, reducer, top), kept, splits)
    for column in np.flatnonzero(excess > _HIDDEN + 5 / np.sqrt(count)):
        if (own := np.flatnonzero(is_burst[:, column] & kept)).size:
            # Its own bursts show the direction better, and so their flanks.
            better = reducer @ _axes(frames, reducer, own)[:, :1]
            found |= is_burst[:, column] | _bursts(frames, better, kept, splits)[0][:, 0]
    return found, float(excess.max())


def _axes(frames: np.ndarray, reducer: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return the directions that most of the chosen frames share, whatever their sizes."""
    white = frames[:, chosen] @ reducer
    white /= np.maximum(np.linalg.norm(white, axis=(0, 2), keepdims=True), 1e-30)
    rows = white.reshape(-1, white.shape[2])
    return np.linalg.eigh(rows.T @ rows)[1][:, ::-1][:, :_DIRECTIONS]


def _bursts(
    frames: np.ndarray, filters: np.ndarray, kept: np.ndarray, splits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each filter's bursts, and its mean power over the power between them."""
    power = np.sum((frames @ filters) ** 2, axis=0)
    for piece in np.split(power, splits):
        piece /= rough_level(piece, 0)
    return power > _BURST, power[kept].mean(axis=0)
