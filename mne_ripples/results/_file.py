"""Read a result file."""

import os
from pathlib import Path

from ._ripples import Ripples
from ._saving import read_record


def read_ripples(fname: str | os.PathLike) -> Ripples:
    """Read a result written by :meth:`Ripples.save`.

    Parameters
    ----------
    fname : path-like
        The HDF5 file.

    Returns
    -------
    ripples : Ripples
        The result, with its verdicts.

    Examples
    --------
    >>> ripples = mne_ripples.read_ripples("sub-01-ripples.h5")
    >>> judged = ripples.consensus
    """
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no result file {path}. Check the name.")
    return read_record(path, Ripples)
