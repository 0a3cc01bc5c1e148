"""Each trace's envelope where its Stockwell entropy is high (Burnos et al., 2016)."""

from threading import Lock
from typing import NamedTuple

import numpy as np

from ..._jit import jit
from ..._log import progress
from ..._parallel import thread_map
from ...dsp._envelope import BandPass
from ...dsp._stockwell import Stockwell, entropy, entropy_rows
from ...preprocessing._recording import Recording
from ...virtual_sensors._suppression import BURST_LEVEL, RAYLEIGH_MEDIAN
from ._traces import Traces

# The envelopes of 2400 traces would fill gigabytes, so their power is counted in bins. A
# float32's leading bits number them: 32 to an octave, from 2**-44 to 2**20.
_SHIFT, _FIRST_BIN, _N_BINS = 18, (127 - 44) * 32, 64 * 32
# The entropy only sorts samples, so it may lack this share of a trace's power. That needs a
# third of the components.
_ENTROPY_ERROR = 0.005
_MIN_SHARE = 2 / 120  # Burnos asks for 2 s of baseline in 120 s


class Baseline(NamedTuple):
    """One value for each trace."""

    threshold: np.ndarray
    rms: np.ndarray
    seconds: np.ndarray  # 0 where there was too little, and all samples were used instead
    busy: np.ndarray  # the share of all samples that lie in bursts


def draw_epochs(
    spans: np.ndarray, length: int, n_epochs: int, random_state: int | np.random.Generator | None
) -> np.ndarray:
    """Return the starts and stops of random epochs that do not overlap, or of all there are."""
    starts = np.concatenate([np.arange(start, stop, length) for start, stop in spans])
    stops = np.minimum(starts + length, spans[np.searchsorted(spans[:, 0], starts, "right") - 1, 1])
    order = np.random.default_rng(random_state).permutation(len(starts))
    order = order[np.argsort((stops - starts)[order] < length, kind="stable")]  # whole ones first
    return np.c_[starts, stops][np.sort(order[:n_epochs])]


def find_baseline(
    recording: Recording,
    traces: Traces,
    data_cov: np.ndarray | None,
    band_pass: BandPass,
    band: tuple[float, float],
    epochs: np.ndarray,
    min_entropy: float,
    quantile: float,
) -> Baseline:
    """Take a quantile of the envelope where entropy exceeds a share of its maximum."""
    freqs, weights = entropy_rows(band, 10)
    stockwell = Stockwell(recording.sfreq, freqs)
    limit = min_entropy * np.log(band[1] - band[0])
    margin = max(band_pass.margin, 2 * stockwell.margin)
    skip = margin - 2 * stockwell.margin
    counts = np.zeros((len(traces), 2, _N_BINS), np.int32)
    lock = Lock()
    mix, rough = (None, traces) if data_cov is None else traces.sketch(data_cov, _ENTROPY_ERROR)

    def count(epoch: np.ndarray) -> None:
        data = recording.read(epoch[0] - margin, epoch[1] + margin)
        analytic = np.ascontiguousarray(band_pass.analytic(data)[:, margin:-margin])
        data = data[:, skip : data.shape[1] - skip]
        data = data - data[:, :1]
        # This rate spans four standard deviations on each side of the highest row.
        voices, step = stockwell.transform(data if mix is None else mix @ data, 1.25 * band[1])
        columns = (np.arange(analytic.shape[1]) + margin - skip) / step
        first = int(columns[0])
        for rows, block in rough.blocks(voices[..., first : int(columns[-1]) + 2]):
            excess = entropy(np.square(np.abs(block)), weights) - limit
            power = np.square(np.abs(traces.project(analytic, rows)))
            with lock:
                _count(power.view(np.int32), excess, columns - first, counts[rows])

    for _ in progress(thread_map(count, epochs), "Baseline", len(epochs)):
        pass
    n_samples = counts.sum(axis=2)
    enough = n_samples[:, 1] >= _MIN_SHARE * n_samples.sum(axis=1)
    every = counts.sum(axis=1)
    counts[~enough, 1] += counts[~enough, 0]
    threshold, median = np.array([_quantiles(row, [quantile, 0.5]) for row in counts[:, 1]]).T
    rms = median / RAYLEIGH_MEDIAN
    in_burst = _edges()[:-1] > (BURST_LEVEL * rms[:, None]) ** 2
    busy = np.sum(every * in_burst, axis=1) / every.sum(axis=1)
    return Baseline(threshold, rms, enough * n_samples[:, 1] / recording.sfreq, busy)


@jit()
def _count(bits: np.ndarray, excess: np.ndarray, columns: np.ndarray, counts: np.ndarray) -> None:
    left = columns.astype(np.uint32)
    share = (columns - left).astype(np.float32)
    for row in range(len(bits)):
        for at in range(bits.shape[1]):
            before, after = excess[row, left[at]], excess[row, left[at] + 1]
            is_baseline = before + share[at] * (after - before) > 0
            level = min(max((bits[row, at] >> _SHIFT) - _FIRST_BIN, 0), _N_BINS - 1)
            counts[row, np.uint8(is_baseline), np.uint32(level)] += 1


def _edges() -> np.ndarray:
    return ((np.arange(_N_BINS + 1, dtype=np.int32) + _FIRST_BIN) << _SHIFT).view(np.float32)


def _quantiles(counts: np.ndarray, quantiles: list[float]) -> np.ndarray:
    """Return quantiles of the envelope from the counts of its power."""
    below = np.r_[0, np.cumsum(counts)]
    return np.sqrt(np.interp(np.multiply(quantiles, below[-1]), below, _edges()))
