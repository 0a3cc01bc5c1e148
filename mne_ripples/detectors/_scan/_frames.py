"""What the searches on sources and on channels share: frames, peaks and the waveform test."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from ...dsp._gabor import GaborBank
from ...dsp._oscillation import Oscillation, OscillationFitter
from ...preprocessing._band import usable_top
from ...preprocessing._recording import Chunk, Recording
from .._stages._chunks import map_chunks
from ._levels import CONTEXT, FOLLOW

# One atom holds a half or more of the power of an irregular, real ripple, and a third or less of
# a burst of noise.
LEAST_PURITY = 0.4
# Spikes a minute that are each given the chance to pass noise off as a ripple, and the
# independent atoms among which each chooses.
_SPIKE_RATE, _ATOMS = 30, 200


@dataclass(frozen=True)
class Sighting:
    """One sensor's view of a candidate."""

    sensor: int
    sample: int
    n_samples: int
    amplitude: float
    snr: float
    position: np.ndarray | None = None  # only where the sensor is a source of its own
    moments: np.ndarray | None = None  # (n_orientations, 2)


@dataclass
class Candidate:
    """A peak over the threshold. Its first sighting is the one that stands for it."""

    sightings: list[Sighting]
    frequency: float
    power: float
    rejected: str = ""
    details: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Frames:
    """The frames of a chunk and its margins, on a lattice fixed to the good stretch.

    The first is always an even one of that lattice.
    """

    chunk: Chunk
    centres: np.ndarray  # samples of the recording
    own: slice  # those that this chunk answers for

    def column(self, frame: int) -> int:
        """Return where a frame's centre lies in the chunk's data."""
        return int(self.centres[frame]) - self.chunk.start + self.chunk.margin

    def context(self, frame: int) -> slice:
        """Return the frames that show a frame's background."""
        return slice(max(frame - CONTEXT, 0), min(frame + CONTEXT + 1, len(self.centres)))


class Search:
    """Walks a recording chunk by chunk, with results that do not depend on the chunks."""

    def __init__(self, recording: Recording, bank: GaborBank, band: tuple[float, float]) -> None:
        self.recording, self.bank = recording, bank
        top = max(usable_top(recording.info), band[1])
        self.fitter = OscillationFitter(recording.sfreq, band, bank.sd, top)

    def walk(self, look: Callable[[Frames], list[Candidate]], duration: float) -> list[Candidate]:
        """Return what ``look`` finds in every chunk."""
        bank = self.bank
        margin = (CONTEXT + FOLLOW + 8) * bank.hop + bank.half

        def visit(chunk: Chunk) -> list[Candidate]:
            first = chunk.span[0] + bank.half
            low = max(first, chunk.start - margin + bank.half)
            high = min(chunk.span[1], chunk.stop + margin) - bank.half
            centres = np.arange(low + (first - low) % (2 * bank.hop), high, bank.hop)
            own = slice(*np.searchsorted(centres, [chunk.start, chunk.stop]).tolist())
            return look(Frames(chunk, centres, own)) if own.stop > own.start else []

        found = map_chunks(visit, self.recording, duration, margin, "Scanning for ripples")
        return [candidate for candidates in found for candidate in candidates]

    def fit_waveform(
        self, frames: Frames, frame: int, trace_of: Callable[[np.ndarray], np.ndarray]
    ) -> Oscillation:
        """Fit the trace that ``trace_of`` makes of the samples around a frame."""
        middle, reach = frames.column(frame), CONTEXT * self.bank.hop
        trace = trace_of(frames.chunk.data[:, middle - reach : middle + reach + 1])
        first, last = np.array(frames.chunk.span) - frames.centres[frame] + reach
        return self.fitter.fit(trace, reach, slice(max(first, 0), last))

    def bounds(self, centre: int, time: float, sd: float) -> tuple[int, int]:
        """Return the first sample and length of a burst, 2 SDs either side of its peak."""
        sfreq = self.bank.sfreq
        start = max(round(centre + (time - 2 * sd) * sfreq), 0)
        return start, max(min(round(4 * sd * sfreq), self.recording.n_times - start), 1)


def judge_waveform(found: Oscillation, rate: float) -> str:
    """Return why an oscillation is no ripple, or nothing if it is one."""
    # The place and moment are given, so the evidence needed is less than in the whole scan.
    if found.power < 2 * np.log(_SPIKE_RATE * _ATOMS / min(rate, 1.0)):
        return found.nuisance or "noisy background"
    return "broadband" if found.purity < LEAST_PURITY else ""


def near_peaks(power: np.ndarray, share: float) -> np.ndarray:
    """Mark cells with at least ``share`` of the highest power among their eight neighbours."""
    size = (3, 3) + (1,) * (power.ndim - 2)
    return power >= share * ndimage.maximum_filter(power, size, mode="constant")
