"""Turn a detector's findings into the tables of a result."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from ..detectors._base import Findings
    from ..preprocessing._recording import Recording

XYZ = ["x", "y", "z"]
_MEASURES = {"frequency": float, "amplitude": float, "snr": float}
_TIMES = {"sample": np.int64, "n_samples": np.int64, "onset": float, "duration": float}
EVENT_COLUMNS: dict[str, type] = {
    "run": np.int64,
    **_TIMES,
    "frequency": float,
    "n_cycles": float,
    **_MEASURES,
    **dict.fromkeys(XYZ, float),
    "sensor": str,
    "n_sensors": np.int64,
    "rejected": str,
}
DETECTION_COLUMNS: dict[str, type] = {"event": np.int64, "sensor": str, **_TIMES, **_MEASURES}


def make_tables(
    findings: Findings, recording: Recording
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return events, detections and sensors: complete, checked and in time order."""
    sensors = _make_sensors(findings, recording)
    events = _with_times(findings.events, "events", recording)
    detections = _with_times(findings.detections, "detections", recording, "event")
    for table in (events, detections):
        unknown = table["sensor"][~table["sensor"].isin(sensors["name"])]
        if len(unknown):
            raise ValueError(
                f"The detector reported the sensor {unknown.iloc[0]!r}, which is not among its "
                "sensors. Its Findings must list every sensor by name."
            )
    owners = detections["event"].to_numpy(np.int64)
    if len(owners) and not 0 <= owners.min() <= owners.max() < len(events):
        raise ValueError(
            f"The detector's detections refer to events {owners.min()} to {owners.max()}, but it "
            f"found {len(events)}. Their 'event' column must hold row numbers of the events."
        )
    events = _complete_events(events, detections, sensors)
    order = np.argsort(events["sample"].to_numpy(), kind="stable")
    events = events.iloc[order].reset_index(drop=True).rename_axis("event")
    detections["event"] = np.argsort(order)[owners]
    detections = detections.sort_values("event", kind="stable", ignore_index=True)
    return _arrange(events, EVENT_COLUMNS), _arrange(detections, DETECTION_COLUMNS), sensors


def append_rows(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack tables. Where one lacks a column it gets False, "" or NaN, as suits the column."""
    filled = [table for table in tables if len(table)] or tables[:1]
    blanks: dict[str, object] = {}
    for table in filled + tables:
        for name, column in table.items():
            if pd.api.types.is_bool_dtype(column):
                blanks.setdefault(name, False)
            else:
                blanks.setdefault(name, "" if pd.api.types.is_string_dtype(column) else np.nan)
    columns = list(dict.fromkeys(name for table in tables for name in table))
    return pd.concat(
        [t.assign(**{k: v for k, v in blanks.items() if k not in t})[columns] for t in filled]
    )


def _make_sensors(findings: Findings, recording: Recording) -> pd.DataFrame:
    if findings.sensors is not None:
        sensors = findings.sensors.reset_index(drop=True)
    else:
        virtual = findings.virtual_sensors
        names = recording.ch_names if virtual is None else virtual.names
        positions = recording.ch_positions if virtual is None else virtual.positions
        sensors = pd.DataFrame(np.array(positions), columns=XYZ).assign(name=list(names))
    sensors = _arrange(sensors, {"name": str, **dict.fromkeys(XYZ, float)})
    repeated = sensors["name"][sensors["name"].duplicated()]
    if len(repeated):
        raise ValueError(f"The detector has two sensors named {repeated.iloc[0]!r}. Rename one.")
    return sensors


def _with_times(table: pd.DataFrame, label: str, recording: Recording, *extra: str) -> pd.DataFrame:
    required = ["sample", "n_samples", "sensor", *extra]
    missing = [name for name in required if name not in table]
    if missing and len(table):
        raise ValueError(f"The detector's {label} lack the columns {missing}. It must give them.")
    table = table.reset_index(drop=True).reindex(columns=[*table.columns, *missing])
    table["sensor"] = table["sensor"].astype(str)
    for name, seconds in (("sample", "onset"), ("n_samples", "duration")):
        table[name] = np.rint(table[name].to_numpy(float)).astype(np.int64)
        table[seconds] = table[name] / recording.sfreq
    return table


def _complete_events(
    events: pd.DataFrame, detections: pd.DataFrame, sensors: pd.DataFrame
) -> pd.DataFrame:
    positions = sensors.set_index("name").reindex(events["sensor"])
    pairs = detections[["event", "sensor"]].drop_duplicates()
    defaults = {axis: positions[axis].to_numpy() for axis in XYZ} | {
        "n_cycles": events.get("frequency", np.nan) * events["duration"],
        "rejected": "",
    }
    events = events.assign(**{name: v for name, v in defaults.items() if name not in events})
    return events.assign(
        run=0,
        n_sensors=np.bincount(pairs["event"].to_numpy(np.int64), minlength=len(events)),
        rejected=events["rejected"].astype(object).where(events["rejected"].notna(), ""),
    )


def _arrange(table: pd.DataFrame, columns: dict[str, type]) -> pd.DataFrame:
    others = [name for name in table if name not in columns]
    return table.reindex(columns=[*columns, *others]).astype(columns)
