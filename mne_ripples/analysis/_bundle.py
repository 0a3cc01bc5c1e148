"""Every analysis that the given inputs allow, for the report and the command."""

from dataclasses import dataclass, field
from typing import Unpack

import mne
import numpy as np
import pandas as pd

from .._checks import as_list
from .._types import Anatomy, AtlasLike, Contacts, Volume
from .._words import counted
from ..detectors._stages._parameters import SPIKE
from ..results._places import on_outer_sensors, why_unplaced
from ..results._ripples import Ripples
from ..results._tables import XYZ
from ._clinical._concordance import Concordance, compare_zones
from ._clinical._resection import Resection
from ._foci._localize import Localization, localize_ripples, why_no_grid
from ._runs import Forwards, Raws
from ._sources._wmem import apply_wmem
from ._spikes._fit import is_spike
from ._spikes._spikes import Spikes, SpikesLike, flag_spike_ripples, read_spikes
from ._zones._propagation import Propagation, find_propagation

NAMES = {
    "ripples": "all ripples",
    "hfo_area": "HFO area",
    "ripple_zone": "ripple zone",
    "onset_zone": "onset zone",
    "spikes": "spike dipoles",
    "resection": "resection",
    "soz": "seizure onset zone",
    "ieeg_ripple_zone": "iEEG ripple zone",
    "ieeg_onset_zone": "iEEG onset zone",
}
# Below this count, chance alone moves a sensor in and out of 80% of the highest.
_FEW_ONSETS = 5


@dataclass(eq=False, repr=False)
class Analyses:
    """The results; None where an input was missing. ``skipped`` says what could not be done."""

    propagation: Propagation | None = None
    concordance: Concordance | None = None
    localization: Localization | None = None
    spikes: Spikes | None = None
    on_spike: pd.Series | None = None
    wmem: mne.SourceEstimate | None = None
    wmem_fwd: mne.Forward | None = None
    skipped: list[str] = field(default_factory=list)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return every table by name."""
        tables = {}
        if found := self.propagation:
            tables["ripple_zone"], tables["onset_zone"] = found.ripple_zone, found.onset_zone
            tables["sequences"], tables["propagation"] = found.sequences, found.summary.to_frame()
        if compared := self.concordance:
            tables["concordance"], tables["positions"] = compared.summary, compared.positions
            tables["roc"] = compared.roc
            if len(compared.sweep):
                tables["resection_sweep"] = compared.sweep
        if refined := self.localization:
            tables["refined_events"], tables["foci"] = refined.events, refined.foci
        if spikes := self.spikes:
            tables["spike_dipoles"], tables["spike_clusters"] = spikes.dipoles, spikes.clusters
        if self.on_spike is not None:
            tables["on_spike"] = self.on_spike.to_frame()
        return tables

    def state_study(self) -> list[str]:
        """Return the main result of the method's study, then how it agrees with other evidence."""
        found = self.propagation
        lines = [describe_onset(found)] if found and len(found.sequences) else []
        return lines + (describe_concordance(self.concordance) if self.concordance else [])

    def describe(self) -> list[str]:
        """Return the findings, a sentence or two each."""
        lines = [describe_onset(self.propagation)] if self.propagation else []
        lines += describe_spikes(self.spikes, self.on_spike)
        if self.concordance:
            lines += describe_concordance(self.concordance)
        return lines + self.skipped


def run_analyses(
    ripples: Ripples,
    *,
    raw: Raws | None = None,
    fwd: Forwards | None = None,
    resection: Resection | Volume | None = None,
    spikes: SpikesLike | None = None,
    soz: Contacts | None = None,
    ieeg: Ripples | Propagation | None = None,
    wmem_fwd: Forwards | None = None,
    atlas: AtlasLike | None = None,
    **anatomy: Unpack[Anatomy],
) -> Analyses:
    """Run each analysis whose inputs are given; ``anatomy`` is subject, subjects_dir and trans."""
    if unknown := set(anatomy) - {"subject", "subjects_dir", "trans"}:
        raise TypeError(
            f"{min(unknown)!r} is not an input of any analysis. They are resection, spikes, soz, "
            "ieeg, fwd and wmem_fwd."
        )
    if raw is None and not (fwd is None and wmem_fwd is None):
        raise ValueError("Localising ripples with fwd or wmem_fwd needs the recording. Pass raw.")
    done = Analyses()
    if why_unplaced(ripples) is None:
        done.propagation = find_propagation(ripples)
    if spikes is not None:
        done.spikes = spikes if isinstance(spikes, Spikes) else read_spikes(spikes)
    if raw is not None and any(is_spike(one, SPIKE).any() for one in as_list(raw)):
        done.on_spike = flag_spike_ripples(ripples, raw)
    compared_spikes = done.spikes
    if done.propagation is None and done.spikes is not None:
        compared_spikes = None
        done.skipped.append(f"Spikes and ripples were not compared: {why_unplaced(ripples)}.")
    if any(value is not None for value in (resection, compared_spikes, soz, ieeg)):
        source = done.propagation or ripples
        done.concordance = compare_zones(
            source,
            resection=resection,
            spikes=compared_spikes,
            soz=soz,
            ieeg=ieeg,
            atlas=atlas,
            **anatomy,
        )
    if fwd is not None and len(ripples):
        if problem := why_no_grid(as_list(fwd)[0]):
            done.skipped.append(f"Positions were not refined. {problem}")
        else:
            done.localization = localize_ripples(ripples, raw, fwd)
    if wmem_fwd is not None and len(ripples):
        done.wmem, done.wmem_fwd = apply_wmem(ripples, raw, wmem_fwd), as_list(wmem_fwd)[0]
    return done


def describe_onset(found: Propagation) -> str:
    """Say how many ripples spread and where from."""
    if not len(found.ripples):
        return "With no ripples there is no onset zone."
    if on_outer_sensors(found.ripples):
        return "This method gives each ripple one position, so there is no onset zone."
    if found.sequences.empty:
        count = found.parameters["min_ripples"]
        return f"No ripple spread over {count} neighbouring places, so there is no onset zone."
    zone, count = found.onset_zone, len(found.sequences)
    if found.ripples._on_channels():
        where = "on " + ", ".join(zone["name"])
    else:
        center = ", ".join(str(round(1e3 * value)) for value in zone[XYZ].mean())
        where = f"around ({center}) mm in the head frame"
        width = 1e3 * np.linalg.norm(zone[XYZ] - zone[XYZ].mean(), axis=1).max()
        if len(zone) > 1:
            where += f", up to {width:.0f} mm from there"
    text = f"Ripples spread in {counted(count, 'sequence')}"
    if found.sequences["event"].duplicated().any():
        text += " (one ripple can hold several)"
    text += f". The onset zone is {where}."
    if (most := zone["count"].max()) < _FEW_ONSETS:
        text += f" No place started more than {most}, which is too few to rely on."
    return text


def describe_spikes(spikes: Spikes | None, on_spike: pd.Series | None) -> list[str]:
    """Say how the spikes cluster, and how many ripples ride on one."""
    lines = []
    if spikes is not None:
        text = f"{len(spikes.dipoles)} of {spikes.fits['spike'].nunique()} spikes fit a dipole"
        sizes = spikes.clusters["n_spikes"]
        text += f"; the largest cluster holds {sizes.max()}." if len(sizes) else ", in no cluster."
        lines.append(text)
    if on_spike is not None:
        lines.append(f"{on_spike.sum()} of {len(on_spike)} ripples fall on a marked spike.")
    return lines


def describe_concordance(compared: Concordance) -> list[str]:
    """Say how the most specific zone that exists agrees with each reference."""
    lines = []
    for reference, rows in compared.summary.groupby("reference", sort=False):
        rows = rows[(rows["n"] > 0) & (rows["zone"] != "spikes")]
        if rows.empty:
            continue
        row = rows.iloc[-1]
        zone, other = NAMES[row["zone"]], NAMES[reference]
        if np.isfinite(row["distance"]):
            text = (
                f"{row['overlap_percent']:.0f}% of the {zone} lies in or within "
                f"{1e3 * compared.margin:g} mm of the {other}, at a median distance of "
                f"{1e3 * row['distance']:.0f} mm."
            )
            if row["foley"]:
                text += f" Agreement by lobe is {row['van_klink']}."
            lines.append(text)
        elif np.isfinite(row["sensitivity"]):
            lines.append(
                f"The {zone} holds {row['sensitivity']:.0%} of the channels of the {other}, and "
                f"{1 - row['specificity']:.0%} of the others."
            )
    return lines + [note for note in compared.notes if not note.startswith("There is no onset")]
