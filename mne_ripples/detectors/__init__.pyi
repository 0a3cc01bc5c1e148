from ._base import Detector, Findings
from ._description import Criterion
from ._foley import Foley
from ._migliorelli._detector import Migliorelli
from ._registry import list_methods
from ._scan import Scan
from ._tamilia import Tamilia
from ._van_klink._detector import VanKlink
from ._von_ellenrieder import VonEllenrieder

__all__ = [
    "Criterion",
    "Detector",
    "Findings",
    "Foley",
    "Migliorelli",
    "Scan",
    "Tamilia",
    "VanKlink",
    "VonEllenrieder",
    "list_methods",
]
