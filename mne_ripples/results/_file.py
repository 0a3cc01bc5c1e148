"""Read a result file."""

import os
from pathlib import Path

import h5py

from ._format import FORMAT, VERSION, unpack_record
from ._ripples import Ripples
from ._tree import read_tree

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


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
    with open(path, "rb") as stream:
        if _HDF5_SIGNATURE.startswith(stream.read(len(_HDF5_SIGNATURE))):
            try:
                with h5py.File(stream, "r") as file:
                    ours, version = file.attrs.get("format") == FORMAT, file.attrs.get("version")
                    if ours and version <= VERSION:
                        return Ripples(**unpack_record(read_tree(file)))
            except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
                raise ValueError(
                    f"{path} is cut short or damaged ({path.stat().st_size} bytes). Copy it again "
                    "from its source, or find the ripples again."
                ) from error
            if ours:
                raise ValueError(
                    f"{path} has format version {version}, and this mne-ripples reads up to "
                    f"version {VERSION}. Upgrade mne-ripples."
                )
    raise ValueError(f"{path} is not a result of mne-ripples. Pass a file made by Ripples.save.")
