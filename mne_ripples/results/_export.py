"""A result as a BIDS events table."""

import json
import os

import numpy as np

from ..io._atomic import atomic_write, check_target
from ..io._tables import write_table
from ._record import Record

_COLUMNS = {
    "onset": ("Start of the ripple, from the first sample of its recording", "s"),
    "duration": ("Length of the ripple", "s"),
    "trial_type": ("Kind of event", None),
    "sample": ("Index of its first sample, from 0", None),
    "run": ("Index of its recording among the pooled runs, from 0", None),
    "event": ("Its id in the result file", None),
    "frequency": ("Peak frequency", "Hz"),
    "n_cycles": ("Number of cycles", None),
    "amplitude": ("Peak amplitude: A m on a virtual sensor, else the channel's SI unit", None),
    "snr": ("Peak amplitude over the background's RMS in the band", None),
    "x": ("Position in MNE's head frame, towards the right ear", "m"),
    "y": ("Position in MNE's head frame, towards the nasion", "m"),
    "z": ("Position in MNE's head frame, upwards", "m"),
    "sensor": ("The virtual sensor or channel that shows it best", None),
    "n_sensors": ("Number of sensors that saw it", None),
    "review": ("'confirmed' by the reviewers, or 'unreviewed'", None),
}


def export_events(
    ripples: Record, fname: str | os.PathLike, run: int | None, overwrite: bool
) -> None:
    """Write the accepted events, and for a TSV file its sidecar."""
    events = ripples.accepted.reset_index().sort_values(["run", "sample"], kind="stable")
    judged = events["event"].isin(ripples.consensus.index)
    events = events.assign(trial_type="ripple", review=np.where(judged, "confirmed", "unreviewed"))
    if run is not None:
        events = events[events["run"] == run]
    pooled = run is None and len(ripples.runs) > 1
    columns = [name for name in _COLUMNS if pooled or name != "run"]
    path = check_target(fname, overwrite)
    if path.suffix.lower() != ".tsv":
        write_table(events[columns], path, overwrite=overwrite)
        return
    sidecar = {
        name: {"Description": text} | ({"Units": unit} if unit else {})
        for name, (text, unit) in _COLUMNS.items()
        if name in columns
    }
    with atomic_write(path.with_suffix(".json"), overwrite) as scratch:
        scratch.write_text(json.dumps(sidecar, indent=2) + "\n", encoding="utf-8")
        write_table(events[columns], path, overwrite=overwrite)
