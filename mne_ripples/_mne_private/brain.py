"""What an open Brain shows."""

from typing import Any, NamedTuple


class BrainState(NamedTuple):
    """``per_meter`` is its unit. ``in_place`` tells whether the surfaces lie as in the MRI."""

    subject: str
    subjects_dir: str | None
    per_meter: float
    in_place: bool


def is_open(brain: Any) -> bool:
    """Tell whether a Brain can still be drawn in."""
    return not (brain._closed or brain._cleaned)


def state_of(brain: Any) -> BrainState:
    """Describe an open Brain."""
    deformed = any(word in brain._surf for word in ("inflated", "sphere", "flat"))
    shifted = any(surface.offset is not None for surface in brain.geo.values())
    per_meter = 1e3 if brain._units == "mm" else 1.0
    return BrainState(brain._subject, brain._subjects_dir, per_meter, not (deformed or shifted))
