"""How small a ripple each sensor would show, and where noise leaves its false marks."""

import numpy as np
import pandas as pd
from scipy import signal, special

from ...dsp._gabor import GaborBank
from ._frames import Seen
from ._on_channels import ChannelSearch
from ._on_sources import SourceSearch
from ._patterns import block_grams

# A typical ripple lies at 1.5 times the band's low edge, and lasts 4.7 window SDs: 120 Hz, 75 ms.
_TYPICAL_FREQUENCY, _TYPICAL_LENGTH = 1.5, 4.7
_NOISE = 2.0  # the power that noise adds to a ripple's
# The share of a faint ripple's power that counts at a source. The rest goes to the screen, and to
# the covariance, which it is too faint to be kept out of (benchmarks/accuracy.py --parts limit).
_KEPT = 0.88
_MOST_COMPARED = 1200  # sources; an even sample of them shows how many resemble each


def describe_channels(search: ChannelSearch, seen: Seen) -> pd.DataFrame:
    """Return the table of sensors for a search on channels."""
    recording = search.recording
    noise = np.median(search.background[_typical(search.bank, search.band)], axis=0)
    noise = noise * (np.median(seen.levels, axis=0) if len(seen.levels) else 1)
    limit = _amplitude(search.bank, (search.threshold - _NOISE) * noise)
    return _table(
        recording.ch_names, recording.ch_positions, limit * recording.scale, 1 + 0 * limit
    )


def describe_sources(search: SourceSearch, threshold: float) -> pd.DataFrame:
    """Return the table of sensors for a search on sources."""
    model, freqs = search.model, _typical(search.bank, search.band)
    fields = model.brain.fields
    white = fields.reshape(-1, fields.shape[2]) @ model.screen.reducers[freqs[0]]
    gains = []
    for freq in freqs:
        rows = fields.reshape(-1, fields.shape[2]) @ model.noise.whiteners[freq].T
        gains.append(np.linalg.eigvalsh(block_grams(rows.reshape(*fields.shape[:2], -1)))[:, -1])
    # A ripple's frames are not among those that the whitener was learnt from.
    gain = np.median(gains, axis=0) * model.noise.unseen_gain * _KEPT
    is_seen = np.isfinite(model.strengths) & (gain > 0)
    limit = np.full(len(gain), np.inf)
    limit[is_seen] = _amplitude(search.bank, (threshold - _NOISE) / gain[is_seen])
    limit[is_seen] /= model.strengths[is_seen]
    roots = model.brain.roots[freqs[0]].transpose(0, 2, 1)
    chance = _independence(roots @ white.reshape(*fields.shape[:2], -1), threshold) * is_seen
    return _table(model.lead_field.names, model.lead_field.positions, limit, chance)


def _table(
    names: list[str], positions: np.ndarray, limit: np.ndarray, chance: np.ndarray
) -> pd.DataFrame:
    table = pd.DataFrame(np.array(positions, float), columns=list("xyz"))
    shares = chance.astype(float) / chance.sum(dtype=float)
    return table.assign(name=list(names), detection_limit=limit.astype(float), chance=shares)


def _typical(bank: GaborBank, band: tuple[float, float]) -> np.ndarray:
    """Return the frequencies nearest to a typical ripple's; their median avoids a mains line."""
    frequency = min(_TYPICAL_FREQUENCY * band[0], np.mean(band))
    return np.argsort(np.abs(bank.freqs - frequency))[:3]


def _amplitude(bank: GaborBank, power: np.ndarray) -> np.ndarray:
    """Return the peak amplitude of a typical ripple whose coefficients have this power."""
    envelope = signal.windows.tukey(round(_TYPICAL_LENGTH * bank.sd * bank.sfreq), 0.7)
    lags = (np.arange(len(envelope)) - (len(envelope) - 1) / 2) / (bank.sd * bank.sfreq)
    of_one = (envelope @ np.exp(-0.5 * lags**2)) ** 2 / (2 * np.sqrt(np.pi) * bank.sd * bank.sfreq)
    return np.sqrt(np.maximum(power, 0) / (0.92 * of_one))  # it falls between the atoms


def _independence(bases: np.ndarray, threshold: float) -> np.ndarray:
    """Return one over the number of sources that pass the threshold along with each.

    Every source passes it equally often, but a crowd of like ones makes one mark between them.
    Two fields of correlation r pass u together with the chance erfc(u sqrt((1 - r) / (2 + 2 r))).
    """
    n_sources, n_patterns = bases.shape[:2]
    bases = bases / np.maximum(np.linalg.norm(bases, axis=2, keepdims=True), 1e-30)
    step = -(-n_sources // _MOST_COMPARED)
    others = bases[::step].transpose(1, 0, 2).reshape(-1, bases.shape[2])
    crowd = np.ones(n_sources)
    for start in range(0, n_sources, 256):
        own = bases[start : start + 256]
        squares = (own.reshape(-1, own.shape[2]) @ others.T) ** 2
        alike = np.sqrt(squares.reshape(len(own), n_patterns**2, -1).sum(axis=1) / n_patterns)
        rows, columns = np.nonzero(alike > 0.6)  # the chance is under 0.001 below that
        r = np.minimum(alike[rows, columns], 1)
        together = special.erfc(np.sqrt(threshold * (1 - r) / (2 + 2 * r)))
        together[start + rows == step * columns] = 0
        crowd[start : start + 256] += step * np.bincount(rows, together, len(own))
    return 1 / crowd
