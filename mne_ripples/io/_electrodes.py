"""Electrode positions."""

import json
import os
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from .._log import warn
from .._messages import Setting, message
from ._tables import Table, keyword, read_table

FRAMES = ("head", "mri", "ras", "mni", "mni_tal")
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_XYZ = ["x", "y", "z"]
_COLUMNS = {
    "name": ("contact", "contactname", "label", "channel", "channelname", "electrode"),
    **{axis: (f"{axis}coordinate", f"coord{axis}", f"pos{axis}") for axis in _XYZ},
    "kind": ("type", "electrodetype"),
    "frame": (),
}
_KINDS = {
    **dict.fromkeys(("depth", "seeg", "dbs", "d"), "depth"),
    **dict.fromkeys(("subdural", "ecog", "grid", "strip", "surface", "g", "s"), "subdural"),
}
# BIDS's ACPC is the scanner frame of a T1 that was aligned to the commissures.
_BIDS_FRAMES = {
    "captrak|elektaneuromag|neuromagelektamegin": "head",
    "acpc|scanras": "ras",
    "mni152.*": "mni",
    r"mni305|fsaverage\d?": "mni_tal",
}
# No point of a head is further than this from the origin of any of the frames, in metres.
_MAX_REACH = 0.3
# Contacts are millimetres apart, so a whole implant is wider than this.
_MIN_EXTENT = 1e-3


def read_electrodes(
    fname: str | os.PathLike,
    *,
    unit: str | None = None,
    frame: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read electrode positions from a TSV, CSV or xlsx file.

    The unit and the frame are never guessed. They come from the arguments, from headings such
    as ``x (MNI, mm)``, or from the ``coordsystem.json`` beside a BIDS ``electrodes.tsv``.

    Parameters
    ----------
    fname : path-like
        A table with the columns ``name``, ``x``, ``y``, ``z``, and optionally ``type``.
    unit : "m" | "cm" | "mm" | None
        The unit of the positions.
    frame : "head" | "mri" | "ras" | "mni" | "mni_tal" | None
        Their frame: MNE's head frame, the subject's FreeSurfer surface RAS or scanner RAS,
        MNI152, or fsaverage's MNI305.
    encoding : str | None
        The code page of a text file that is not Unicode, such as ``"cp1250"``.

    Returns
    -------
    electrodes : pandas.DataFrame
        ``name``; ``x``, ``y``, ``z`` in metres; their ``frame``; and, if the file has types,
        ``kind`` ("depth", "subdural" or ""). Contacts with no position are left out with a
        warning.

    Examples
    --------
    >>> contacts = mne_ripples.io.read_electrodes("contacts.xlsx", unit="mm", frame="mni")
    """
    table = read_table(fname, _COLUMNS, required=["name", *_XYZ], numeric=_XYZ, encoding=encoding)
    if table.data.empty:
        raise ValueError(f"{table.path} has headings but no electrodes. Save the table again.")
    table.check_unique("name")
    data = table.drop_incomplete(_XYZ, "a position")
    for line in data.index[data[_XYZ].isna().any(axis=1)]:
        raise table.error(line, "a coordinate is missing. Give all three, or none.")
    stated = set().union(*(table.tags[axis] for axis in _XYZ), _read_coordsystem(table.path))
    stated |= {name.lower() for name in data.get("frame", [])}
    unit = _settle(table, "unit", unit, stated, METRES)
    positions = data[_XYZ] * METRES[unit]
    _check_size(table, positions.to_numpy(), unit)
    electrodes = data[["name"]].join(positions)
    electrodes["frame"] = _settle(table, "frame", frame, stated, FRAMES)
    if "kind" in data:
        electrodes["kind"] = [_kind(table, line, text) for line, text in data["kind"].items()]
    return electrodes.reset_index(drop=True)


def _settle(
    table: Table, what: str, given: str | None, stated: set[str], choices: Collection[str]
) -> str:
    """Return the one unit or frame on which the argument and the file agree."""
    listed = ", ".join(choices)
    if given is not None and given not in choices:
        raise ValueError(f"{what} must be one of {listed}, but is {given!r}.")
    found = sorted((stated | {given or ""}).intersection(choices))
    if len(found) > 1:
        raise ValueError(
            f"The {what} of {table.path} is given both as {found[0]} and as {found[1]}. Make the "
            "argument, the headings and any coordsystem.json agree."
        )
    if not found:
        raise ValueError(
            message(
                "{} does not state a known {} for its positions. Pass {} (one of {}), or write it "
                "in the headings, as in 'x (head, mm)'.",
                table.path,
                what,
                Setting(f"electrode_{what}", argument=f"{what}="),
                listed,
            )
        )
    return found[0]


def _read_coordsystem(path: Path) -> set[str]:
    sidecar = path.with_name(path.stem.removesuffix("electrodes") + "coordsystem.json")
    if not path.stem.endswith("electrodes") or not sidecar.is_file():
        return set()
    try:
        fields = dict(json.loads(sidecar.read_bytes()))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{sidecar} is not a valid JSON object ({error}). Mend it.") from error
    prefix = "iEEG" if "iEEGCoordinateUnits" in fields else "EEG"
    system, unit = (str(fields.get(f"{prefix}Coordinate{key}")) for key in ("System", "Units"))
    frames = {f for names, f in _BIDS_FRAMES.items() if re.fullmatch(names, keyword(system))}
    if keyword(unit) == "pixels":
        raise ValueError(f"{sidecar} gives positions in pixels. Pass a table of 3D positions.")
    return frames | {keyword(unit)}


def _check_size(table: Table, positions: np.ndarray, unit: str) -> None:
    reach, extent = np.abs(positions).max(), np.ptp(positions, axis=0).max()
    if reach > _MAX_REACH:
        problem = f"reach {reach:.3g} m from the origin"
    elif len(positions) > 1 and extent < _MIN_EXTENT:
        problem = f"all lie within {1e3 * extent:.2g} mm"
    else:
        return
    raise ValueError(f"Read in {unit}, the positions in {table.path} {problem}. Check the unit.")


def _kind(table: Table, line: int, text: str) -> str:
    words = [keyword(word) for word in re.split(r"[\s_/-]", text)]
    kinds = {_KINDS[word] for word in words if word in _KINDS}
    if len(kinds) == 1:
        return kinds.pop()
    if text:
        warn(
            f"{table.path}, line {line}: the type {text!r} is neither depth nor subdural (grid, "
            "strip), so it is left empty."
        )
    return ""
