from ._concordance import Concordance, compare_zones
from ._hfo_area import find_hfo_area
from ._localize import Localization, localize_ripples
from ._mirror import compare_mirrored_region
from ._outcomes import Outcomes, predict_outcomes
from ._propagation import Propagation
from ._resection import Resection, read_resection
from ._spikes import Spikes, fit_spikes, flag_spike_ripples, read_spikes
from ._thresholds import Tuning, tune_migliorelli
from ._wmem import apply_wmem

__all__ = [
    "Concordance",
    "Localization",
    "Outcomes",
    "Propagation",
    "Resection",
    "Spikes",
    "Tuning",
    "apply_wmem",
    "compare_mirrored_region",
    "compare_zones",
    "find_hfo_area",
    "fit_spikes",
    "flag_spike_ripples",
    "localize_ripples",
    "predict_outcomes",
    "read_resection",
    "read_spikes",
    "tune_migliorelli",
]
