"""Times of events: reference marks and spikes."""

import os

import pandas as pd

from ._tables import Table, read_table

_SECONDS = {"s": 1.0, "ms": 1e-3, "min": 60.0}
_COLUMNS = {
    "onset": ("onsettime", "start", "starttime", "time", "times", "spiketime", "latency", "peak"),
    "duration": ("length",),
    "end": ("endtime", "stop", "stoptime", "offset"),
    "description": ("trialtype", "label", "type", "event", "annotation"),
    "channel": ("channels", "chname", "chnames", "sensor", "contact"),
}
_TIMES = ["onset", "duration", "end"]


def read_marks(
    fname: str | os.PathLike, *, unit: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """Read reference marks or spike times from a TSV, CSV or xlsx file.

    Parameters
    ----------
    fname : path-like
        A table with the column ``onset`` (or ``time``), counted from the recording's first
        sample, and optionally ``duration`` (or ``end``), ``description`` and ``channel``.
        A BIDS ``events.tsv`` is one.
    unit : "s" | "ms" | "min" | None
        The unit of the times. By default it is the one in the headings, as in ``onset (ms)``,
        or else seconds, as in BIDS and MNE.
    encoding : str | None
        The code page of a text file that is not Unicode, such as ``"cp1250"``.

    Returns
    -------
    marks : pandas.DataFrame
        ``onset`` and ``duration`` in seconds (0 where not given), ``description`` in lower
        case and ``channel`` (empty where not given), in order of onset.

    Examples
    --------
    >>> spikes = mne_ripples.io.read_marks("spikes.csv", unit="ms")
    """
    if unit is not None and unit not in _SECONDS:
        raise ValueError(f"unit must be one of {', '.join(_SECONDS)}, but is {unit!r}.")
    table = read_table(fname, _COLUMNS, required=["onset"], numeric=_TIMES, encoding=encoding)
    marks = table.drop_incomplete(["onset"], "an onset").reindex(columns=list(_COLUMNS))
    units = {name: _unit(table, name, unit) for name in _TIMES if name in table.tags}
    for name, own in units.items():
        marks[name] *= _SECONDS[own or units["onset"] or "s"]
    marks["duration"] = marks["duration"].fillna(marks["end"] - marks["onset"]).fillna(0.0)
    for line in marks.index[marks["duration"] < 0]:
        raise table.error(line, "the mark ends before it starts. Check its times.")
    for name in ("description", "channel"):
        marks[name] = marks[name].astype(str) if name in table.tags else ""
    marks["description"] = marks["description"].str.normalize("NFKC").str.lower().str.rstrip(".")
    return marks.drop(columns="end").sort_values("onset", kind="stable", ignore_index=True)


def _unit(table: Table, column: str, given: str | None) -> str | None:
    if "samples" in table.tags[column]:
        raise ValueError(f"{table.path} gives {column} in samples. Divide by the sampling rate.")
    stated = next((unit for unit in _SECONDS if unit in table.tags[column]), None)
    if column == "onset" and given and stated and given != stated:
        raise ValueError(
            f"unit is {given!r}, but {table.path} gives its onsets in {stated}. Leave unit out."
        )
    return stated or given
