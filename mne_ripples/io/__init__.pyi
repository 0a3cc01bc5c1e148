from ._electrodes import read_electrodes
from ._marks import read_marks
from ._outcomes import read_outcomes

__all__ = ["read_electrodes", "read_marks", "read_outcomes"]
