"""A candidate, and the sensors that detect it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

KINDS = ("ripple", "sharp transient", "broadband", "outside band")  # of waveform
NOISY, COMMON = "noisy background", "common reference"
MOST_SHIFT = 20.0  # the factor by which its place can raise or lower the odds of a ripple


@dataclass(frozen=True)
class Detection:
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
    """A peak over the threshold. Its first detection is the one that stands for it."""

    detections: list[Detection]
    frequency: float
    power: float
    rejected: str = ""
    columns: dict[str, float] = field(default_factory=dict)  # for the table of events
    chances: np.ndarray | None = None  # of each kind of waveform, once that is tested
    is_pop: bool = False  # on a channel: a step or a click
    is_alone: bool = False  # on a channel: no other contact shows it

    @property
    def best(self) -> Detection:
        """The detection that stands for the candidate."""
        return self.detections[0]

    @property
    def is_possible(self) -> bool:
        """Whether its waveform could pass for a ripple's, at a place where they abound."""
        return self.chances is not None and bool(self.chances[0] * (1 + MOST_SHIFT) >= 1)

    @property
    def is_noise(self) -> bool:
        """Whether it is muscle or another burst of noise, as far as its own tests tell."""
        is_broadband = self.chances is not None and KINDS[self.chances.argmax()] == "broadband"
        return is_broadband or self.rejected in ("muscle", NOISY, "broadband")


def bounds(candidates: list[Candidate]) -> tuple[np.ndarray, np.ndarray]:
    """Return each candidate's first sample and the one after its last."""
    starts = [min(d.sample for d in c.detections) for c in candidates]
    stops = [max(d.sample + d.n_samples for d in c.detections) for c in candidates]
    return np.array(starts, np.int64), np.array(stops, np.int64)
