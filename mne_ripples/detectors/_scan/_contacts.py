"""Flag contacts whose bursts look like a fault: large, with no spike, and on no other contact."""

import numpy as np

from ...preprocessing._channels import list_names
from ...preprocessing._recording import Recording
from ._candidates import Candidate
from ._on_channels import FEWEST_CHANNELS

FAULTY = "faulty contact"
_LARGE = 8.0  # SNR; a neighbour would then show a fifth of the burst
_FEWEST = 2  # bursts, and pops
_MOST = 0.75  # of a contact's large bursts must look like a fault


def flag_faulty_contacts(recording: Recording, candidates: list[Candidate]) -> np.ndarray:
    """Return which channels are suspect, and reject the bursts of those that also pop.

    A small patch of cortex can reach one contact alone, so without pops the bursts are kept.
    """
    names = np.array(recording.ch_names)
    large, alone, pops = np.zeros((3, len(names)), int)
    for candidate in candidates:
        channel = candidate.best.sensor
        pops[channel] += candidate.is_pop
        if not candidate.rejected and candidate.best.snr > _LARGE:
            large[channel] += 1
            alone[channel] += _looks_faulty(candidate)
    is_suspect = (alone >= _FEWEST) & (alone >= _MOST * large) & (len(names) >= FEWEST_CHANNELS)
    is_faulty = is_suspect & (pops >= _FEWEST)
    for candidate in candidates:
        if not candidate.rejected and is_faulty[candidate.best.sensor] and _looks_faulty(candidate):
            candidate.rejected = FAULTY
    if is_faulty.any():
        recording.note(
            f"The bursts of {list_names(names[is_faulty])} were rejected as a fault: they reach "
            "no other channel and ride on no spike, and the channel also pops. If it is sound, "
            "restore them in the review.",
            quiet=True,
        )
    if (is_suspect & ~is_faulty).any():
        recording.note(
            f"The ripples of {list_names(names[is_suspect & ~is_faulty])} are large, yet reach no "
            "other channel and ride on no spike. A faulty contact looks the same. Look at the "
            "trace before you trust its rate.",
            quiet=True,
        )
    return is_suspect


def _looks_faulty(candidate: Candidate) -> bool:
    return candidate.is_alone and not candidate.columns["on_spike"]
