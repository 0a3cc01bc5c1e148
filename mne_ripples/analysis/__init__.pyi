from ._hfo_area import find_hfo_area
from ._mirror import compare_mirrored_region
from ._thresholds import tune_migliorelli

__all__ = [
    "compare_mirrored_region",
    "find_hfo_area",
    "tune_migliorelli",
]
