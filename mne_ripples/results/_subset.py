"""A result limited to the ripples that lie on spikes."""

import copy
import dataclasses
from typing import TypeVar

from ._record import Record

R = TypeVar("R", bound=Record)

_KEY = "limited_to"


def keep_on_spikes(ripples: R) -> R:
    """Return a copy without the events that lie on no spike."""
    if "on_spike" not in ripples.events:
        raise ValueError(
            "This result is from a version that did not tell which ripples lie on spikes. Find "
            "the ripples again."
        )
    events = ripples.events[ripples.events["on_spike"].eq(True)]
    tables = {
        name: table[table["event"].isin(events.index)].reset_index(drop=True)
        for name, table in (("detections", ripples.detections), ("verdicts", ripples.verdicts))
    }
    details = ripples.details | {_KEY: "ripples on spikes"}
    return copy.deepcopy(dataclasses.replace(ripples, events=events, details=details, **tables))


def noun_of(ripples: Record) -> str:
    """Return what a result counts: "ripples", or "ripples on spikes"."""
    return str(ripples.details.get(_KEY, "ripples"))
