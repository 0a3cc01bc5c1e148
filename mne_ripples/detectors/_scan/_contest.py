"""Decide between the brain and its rivals."""

import numpy as np

from ._frames import LEAST_PURITY, Candidate

# Muscle's power over the brain's: clearly less, equal, and clearly more. A coarse grid of sites
# and several fibres at once cost the muscle more than a head model's error costs the brain.
_CLOSE = (0.85, 1.0, 1.07)
_PURITY_WHEN_CLOSE = (LEAST_PURITY, 0.97)
# Times the threshold. Noise hides the waveform of anything fainter, so it must win on its field.
_TELLING = 1.2
# A tense muscle fires in many places at once, which no single site fits well. Within this many
# seconds and metres of a burst of it, its rival's power is raised by this share of the brain's.
_TENSE_TIME, _TENSE_DISTANCE, _TENSE_HANDICAP = 1.0, 0.05, 0.1


def rival_wins(
    power: float, rival_power: float, rival: str, threshold: float, purity: float = 1.0
) -> bool:
    """Tell whether a rival explains a candidate better than the brain does.

    Superficial cortex and the muscle over it differ by no more than a head model's error. When
    they are that close, the waveform decides: muscle is broadband, and a ripple is pure.
    """
    if rival != "muscle":
        return rival_power > power
    ratio = rival_power / power
    return ratio > (_CLOSE[2] if power > _TELLING * threshold else 1) or _is_too_impure(
        ratio, purity
    )


def reject_beside_muscle(candidates: list[Candidate], positions: np.ndarray, sfreq: float) -> None:
    """Ask for a purer waveform where muscle was active a moment before or after."""
    bursts = [c.sightings[0] for c in candidates if c.rejected == "muscle"]
    samples = np.array([burst.sample for burst in bursts])
    places = positions[[burst.sensor for burst in bursts]]
    for candidate in candidates:
        if candidate.rejected:
            continue
        ratio = candidate.details["rival_power"] / candidate.power + _TENSE_HANDICAP
        if _is_too_impure(ratio, candidate.details["purity"]):
            own = candidate.sightings[0]
            recent = places[np.abs(samples - own.sample) < _TENSE_TIME * sfreq]
            if (np.linalg.norm(recent - positions[own.sensor], axis=1) < _TENSE_DISTANCE).any():
                candidate.rejected = "muscle"


def _is_too_impure(ratio: float, purity: float) -> bool:
    return bool(purity < np.interp(ratio, _CLOSE[:2], _PURITY_WHEN_CLOSE))
