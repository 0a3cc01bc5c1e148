"""The waveform test, which asks whether the unfiltered trace shows about four or more cycles.

A small neural network weighs the features of ``dsp._cycles``. It was fitted to simulated traces
alone, by ``benchmarks/fit_waveform_test.py``.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import special

from ...dsp._bursts import BurstFinder, Bursts
from ...dsp._cycles import describe
from ...dsp._gabor import GaborBank
from ...dsp._transients import are_pops, ride_spikes
from ...preprocessing._band import usable_top
from ...preprocessing._recording import Recording
from ._candidates import KINDS, Candidate
from ._levels import CONTEXT

SHARES = np.array([0.37, 0.41, 0.2, 0.02])  # of the kinds, in the simulation
WEIGHTS = Path(__file__).with_name("_waveform.npz")
BATCH = 128  # traces at a time, which stay in the cache


@dataclass(frozen=True)
class Verdicts:
    """The bursts of some traces, and what they are."""

    bursts: Bursts
    units: np.ndarray  # of the bursts' amplitudes, in those of the traces
    chances: np.ndarray  # (n, n_kinds)
    on_spike: np.ndarray
    is_pop: np.ndarray

    def record(self, row: int, candidate: Candidate) -> None:
        """Write one burst's verdict to its candidate."""
        candidate.chances = self.chances[row]
        candidate.columns["purity"] = float(self.bursts.purity[row])
        candidate.columns["on_spike"] = bool(self.on_spike[row])
        candidate.is_pop = bool(self.is_pop[row])


class WaveformTest:
    """Judges traces that reach ``reach`` samples to either side of a candidate."""

    def __init__(self, recording: Recording, band: tuple[float, float], bank: GaborBank) -> None:
        top = max(usable_top(recording.info), band[1])
        self.finder = BurstFinder(recording.sfreq, band, bank.sd, top)
        self.reach = CONTEXT * bank.hop

    def judge(self, traces: np.ndarray) -> Verdicts:
        """Judge each row."""
        finder = self.finder
        units = np.maximum(np.abs(np.diff(traces[:, ::4])).mean(axis=1), 1e-30)
        traces = traces / units[:, None]  # squares of SI units would underflow
        bursts = finder.find(traces)
        chances = classify(describe(finder, bursts))
        # A burst's spectrum has a width, and it may count as long as its core reaches the band.
        beyond = np.abs(bursts.frequency - np.mean(finder.band)) - np.ptp(finder.band) / 2
        beyond = np.maximum(beyond * 2 * np.pi * finder.sd, 0)  # in SDs of that spectrum
        outside = chances[:, 0] * np.where(beyond > 1, 1, beyond**2 / 10)
        chances[:, 0] -= outside
        chances[:, KINDS.index("outside band")] += outside
        is_pop = are_pops(traces, finder.sfreq, bursts.amplitude)
        chances[is_pop] = np.eye(len(KINDS))[KINDS.index("sharp transient")]
        on_spike = ride_spikes(traces, finder.sfreq, bursts.start, bursts.stop, bursts.amplitude)
        return Verdicts(bursts, units, chances, on_spike, is_pop)


@cache
def _layers() -> list[np.ndarray]:
    with np.load(WEIGHTS) as stored:
        return [stored[f"arr_{i}"] for i in range(len(stored))]


def classify(features: np.ndarray) -> np.ndarray:
    """Return the probability of each of ``KINDS``, (n_bursts, n_kinds)."""
    *hidden, last = _layers()
    for layer in hidden:  # a layer's last row is its offset
        features = np.maximum(features @ layer[:-1] + layer[-1], 0)
    return special.softmax((features @ last[:-1] + last[-1]).astype(float), axis=1)
