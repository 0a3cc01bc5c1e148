"""What the searches on sources and on channels share: frames, and the walk through them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...dsp._gabor import GaborBank
from ...preprocessing._recording import Chunk, Recording
from .._stages._chunks import map_chunks
from ._candidates import Candidate
from ._levels import CONTEXT, FOLLOW
from ._waveform import WaveformTest

TICK = 20  # frames (0.2 s) between the noise levels that are kept for the whole recording


@dataclass(frozen=True)
class Frames:
    """The frames of a chunk and its margins, on a lattice fixed to the good stretch.

    The first is always an even one of that lattice.
    """

    chunk: Chunk
    centres: np.ndarray  # samples of the recording
    own: slice  # those that this chunk answers for
    ticks: np.ndarray  # every TICK-th frame of the lattice, among the chunk's own

    def column(self, frame: int) -> int:
        """Return where a frame's centre lies in the chunk's data."""
        return int(self.centres[frame]) - self.chunk.start + self.chunk.margin

    def around(self, frame: int, reach: int) -> np.ndarray:
        """Return all channels within ``reach`` samples of a frame's centre."""
        middle = self.column(frame)
        return self.chunk.data[:, middle - reach : middle + reach + 1]


@dataclass(frozen=True)
class Seen:
    """The candidates of some frames, and the noise's power at their ticks."""

    candidates: list[Candidate]
    ticks: np.ndarray  # samples of the recording
    levels: np.ndarray  # (n_ticks, n): one for each channel, or one for all sources


class Search:
    """Walks a recording chunk by chunk, with results that do not depend on the chunks."""

    def __init__(self, recording: Recording, bank: GaborBank, band: tuple[float, float]) -> None:
        self.recording, self.bank, self.band = recording, bank, band
        self.waveform = WaveformTest(recording, band, bank)

    def walk(self, look: Callable[[Frames], Seen], duration: float) -> Seen:
        """Return what ``look`` sees in every chunk."""
        bank = self.bank
        margin = (CONTEXT + 2 * FOLLOW + 16) * bank.hop + bank.half

        def visit(chunk: Chunk) -> Seen | None:
            first = chunk.span[0] + bank.half
            low = max(first, chunk.start - margin + bank.half)
            high = min(chunk.span[1], chunk.stop + margin) - bank.half
            centres = np.arange(low + (first - low) % (2 * bank.hop), high, bank.hop)
            start, stop = np.searchsorted(centres, [chunk.start, chunk.stop]).tolist()
            ticks = start + np.flatnonzero((centres[start:stop] - first) % (TICK * bank.hop) == 0)
            return look(Frames(chunk, centres, slice(start, stop), ticks)) if stop > start else None

        found = map_chunks(visit, self.recording, duration, margin, "Scanning for ripples")
        parts = [part for part in found if part is not None]
        return Seen(
            [candidate for part in parts for candidate in part.candidates],
            np.concatenate([part.ticks for part in parts]),
            np.concatenate([part.levels for part in parts]),
        )

    def bounds(self, centre: int, start: float, stop: float) -> tuple[int, int]:
        """Return the first sample and the length of a burst, from its times around a sample."""
        sfreq = self.bank.sfreq
        first = max(round(centre + start * sfreq), 0)
        return first, max(min(round((stop - start) * sfreq), self.recording.n_times - first), 1)


def near_peaks(power: np.ndarray, share: float) -> np.ndarray:
    """Mark cells with at least ``share`` of the highest power among their eight neighbours."""
    return power >= share * ndimage.maximum_filter(power, 3, mode="constant")
