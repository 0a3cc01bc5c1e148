"""The forms in which users may give the arguments that many functions share."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias, TypedDict, Union

import mne
import numpy as np
import pandas as pd
from nibabel.spatialimages import SpatialImage
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from .anatomy._atlas import Atlas

Trans: TypeAlias = mne.Transform | np.ndarray | str | os.PathLike  # between head and MRI
Bem: TypeAlias = mne.bem.ConductorModel | str | os.PathLike
Volume: TypeAlias = SpatialImage | str | os.PathLike
AtlasLike: TypeAlias = Union["Atlas", Volume]
Positions: TypeAlias = ArrayLike | pd.DataFrame  # (n, 3), or a table with x, y and z
Electrodes: TypeAlias = mne.channels.DigMontage | os.PathLike | Positions
Contacts: TypeAlias = Sequence[str] | set[str] | Positions  # by name or by place


class Anatomy(TypedDict, total=False):
    """The keywords that say on which MRI a result lies."""

    subject: str | None
    subjects_dir: str | os.PathLike | None
    trans: Trans | None
