"""The fields of a forward solution, passed through all that touched the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np

from ._channels import list_names, match_names
from ._lead_field import LeadField, check_forward, source_names
from ._notes import Note
from ._reading import Signals
from .maxwell._check import check_operator
from .maxwell._operator import MaxwellOperator


@dataclass(frozen=True, eq=False)
class Fields:
    """Turns a field at the sensors into what the recording would show of it."""

    fwd: mne.Forward | None
    ch_names: list[str]
    operator: MaxwellOperator | None
    signals: Signals

    @cached_property
    def lead_field(self) -> LeadField | None:
        """The lead field of ``fwd``, if there is one."""
        return None if self.fwd is None else self.lead_field_of(self.fwd)

    def lead_field_of(self, fwd: mne.Forward) -> LeadField:
        """Return the lead field of any forward solution for these channels."""
        check_forward(fwd)
        fields, names = fwd["sol"]["data"], fwd["sol"]["row_names"]
        if not np.isfinite(fields).all():
            raise ValueError(
                "The forward solution holds values that are not finite. Check the sensor "
                "positions and the head model, and make it again."
            )
        gain = self.as_recorded(fields, names).reshape(len(self.ch_names), fwd["nsource"], -1)
        if gain.shape[2] == 3 and fwd["surf_ori"]:  # back to the head frame's axes
            gain = (gain.transpose(1, 0, 2) @ fwd["source_nn"].reshape(-1, 3, 3)).transpose(1, 0, 2)
        return LeadField(gain, np.array(fwd["source_rr"], float), source_names(fwd))

    def as_recorded(self, fields: np.ndarray, names: Sequence[str]) -> np.ndarray:
        """Pass SI field patterns, one row for each name, through all that touched the data."""
        wanted = self.ch_names if self.operator is None else self.operator.info.ch_names
        places = match_names(wanted, names)
        if self.operator is None and len(places) < len(wanted):
            missing = list_names(name for name in wanted if name not in places)
            raise ValueError(f"The forward solution lacks {missing}. Make it from raw.info.")
        fields = np.asarray(fields, float)[list(places.values())]
        if self.operator is not None:
            fields = self.operator.apply(fields, list(places), self.ch_names)
        return self.signals.project(fields)

    def check_meg_history(self, raw: mne.io.BaseRaw, spans: np.ndarray, note: Note) -> None:
        """Say so if something was done to MEG data that the lead field cannot follow."""
        if "EDGE boundary" in raw.annotations.description:
            note(
                "Joined runs are analysed at one head position. If the head moved between them, "
                "pass them as a list, each with its own forward solution.",
                quiet=True,
            )
        n_channels, rank = self.signals.subspace.shape
        if self.operator is not None:
            check_operator(self.operator, raw, spans)
        elif rank < n_channels / 2:
            note(
                f"The {n_channels} MEG channels have rank {rank}, as after Maxwell filtering or "
                "xSSS, but raw.info has no record of it. Ripples may be missed, misplaced or "
                "confused with muscle. Pass the recording with the info that the filter gave it."
            )
