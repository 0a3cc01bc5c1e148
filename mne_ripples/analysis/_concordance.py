"""Compare where ripples are with spikes, a resection, the seizure onset and intracranial EEG."""

from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..anatomy._atlas import describe_positions, find_atlas
from ..anatomy._frames import PathLike
from ..anatomy._placement import place
from ..results._ripples import Ripples
from ..results._tables import XYZ
from ._agreement import compare_positions, roc_tables, sweep_resection
from ._grades import grade_lobes, lobes_of
from ._hfo_area import find_hfo_area
from ._positions import check_in_head
from ._propagation import Propagation, find_propagation, why_unplaced
from ._references import Reference, ieeg_references, resection_reference, soz_reference
from ._resection import Resection, read_resection
from ._spikes import Spikes, read_spikes
from ._statistics import score_channels
from ._zones import check_length, check_ripples, in_zone, rate_table, ripple_rows, source_detections

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Concordance:
    """How the ripples' zones agree with other evidence. Made by :func:`compare_zones`.

    The zones are ``ripples`` (every sensor with one), ``hfo_area``, ``ripple_zone``,
    ``onset_zone`` and, beside them, ``spikes``. The references are ``resection``, ``spikes``,
    ``soz``, ``ieeg_ripple_zone`` and ``ieeg_onset_zone``. Distances are in metres.

    Attributes
    ----------
    summary : pandas.DataFrame
        A row per zone and reference: the zone's ``n`` positions, their median ``distance`` from
        the reference and the ``overlap_percent`` within the margin (for a resection, the
        resected percentage); the same from the reference to the zone (``reverse_``); the
        ``same_lobe_percent`` with the grades ``van_klink`` and ``foley``; and the
        ``sensitivity`` and ``specificity`` over sensors, with 95% intervals.
    positions : pandas.DataFrame
        A row per sensor with ripples: its rates, the zones that it is ``in_``, its ``side``,
        ``lobe``, ``region`` and MNI coordinates, and its ``distance_`` from each reference.
    roc : pandas.DataFrame
        How well each normalised ``rate`` tells the sensors at each reference from the others:
        the ``auc``, and at Youden's point the ``threshold``, ``sensitivity``, ``specificity``
        and the median ``distance`` of the sensors that reach it.
    roc_curves : pandas.DataFrame
        The points of those curves.
    sweep : pandas.DataFrame
        The ``resected_percent`` of each zone at each threshold, for :func:`predict_outcomes`.
    spike_clusters : pandas.DataFrame
        The clusters of spikes, with their anatomical names.
    margin : float
        The distance within which positions overlap.
    notes : list of str
        Why anything is missing.
    """

    summary: pd.DataFrame
    positions: pd.DataFrame
    roc: pd.DataFrame
    roc_curves: pd.DataFrame
    sweep: pd.DataFrame
    spike_clusters: pd.DataFrame
    margin: float
    notes: list[str]
    _ripples: Ripples = field(repr=False)
    _references: dict[str, Reference] = field(repr=False)
    _anatomy: dict[str, Any] = field(repr=False)

    def __repr__(self) -> str:
        against = ", ".join(self._references) or "nothing"
        return f"<Concordance | {len(self.positions)} sensors with ripples, against {against}>"

    def plot(self, *, show: bool = True) -> "Figure":
        """Show the zones and the references on the MRI, their overlap and the ROC curves.

        Parameters
        ----------
        show : bool
            Show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ..viz._analysis_charts import plot_concordance

        return plot_concordance(self, self._ripples, self._references, self._anatomy, show)


def compare_zones(
    ripples: Ripples | Propagation,
    *,
    resection: Any = None,
    spikes: Any = None,
    soz: Any = None,
    ieeg: Ripples | Propagation | None = None,
    margin: float = 0.01,
    atlas: Any = None,
    subject: str | None = None,
    subjects_dir: PathLike | None = None,
    trans: Any = None,
) -> Concordance:
    """Name where the ripples are, and compare that with whatever other evidence is given.

    Parameters
    ----------
    ripples : Ripples | Propagation
        A result of any method, or its propagation if that needs other options.
    resection : Resection | path-like | None
        The resection, or a mask on the subject's MRI; see :func:`read_resection`.
    spikes : Spikes | mne.Dipole | path-like | None
        The dipoles of spikes; see :func:`fit_spikes` and :func:`read_spikes`.
    soz : list of str | array-like, shape (n, 3) | pandas.DataFrame | None
        The seizure onset zone: names of contacts of ``ripples`` or ``ieeg``, or positions in
        metres. These are in the head frame, unless a table's ``frame`` column says otherwise,
        as one from :func:`mne_ripples.io.read_electrodes` does.
    ieeg : Ripples | Propagation | None
        The same patient's intracranial ripples, with contacts in the same head frame.
    margin : float
        Positions within this many metres of a reference overlap it, or count as resected.
    atlas : mne_ripples.anatomy.Atlas | path-like | str | None
        What names the lobes, as in :func:`mne_ripples.anatomy.name_positions`.
    subject : str | None
        The FreeSurfer subject, if the result does not name it.
    subjects_dir : path-like | None
        The folder of FreeSurfer subjects.
    trans : mne.transforms.Transform | path-like | None
        The transform between head and MRI, if the result has none.

    Returns
    -------
    concordance : Concordance
        Distances, overlaps, grades and ROC curves.
    """
    check_length("margin", margin, "metres", 0.1)
    anatomy = {"subject": subject, "subjects_dir": subjects_dir, "trans": trans}
    ripples, rates, zones, notes = _own_zones(ripples)
    placement = cache(lambda: place(ripples, **anatomy, fallback=False))
    references = {}
    if resection is not None:
        if not isinstance(resection, Resection):
            resection = read_resection(resection, ripples, **anatomy)
        references["resection"] = resection_reference(resection)
    clusters = pd.DataFrame(columns=[*XYZ, "n_spikes"])
    if spikes is not None:
        spikes = spikes if isinstance(spikes, Spikes) else read_spikes(spikes)
        references["spikes"], clusters = Reference(spikes.dipoles[XYZ].to_numpy()), spikes.clusters
    if ieeg is not None:
        references |= ieeg_references(ieeg)
    if soz is not None:
        references["soz"] = soz_reference(soz, ripples, ieeg, placement)
    if (reason := why_unplaced(ripples)) and any(not r.channels for r in references.values()):
        raise ValueError(f"Comparing positions needs places in the brain, but {reason}.")
    notes += [f"{name} has no positions." for name, r in references.items() if not len(r.points)]

    named = atlas is not None or any(value is not None for value in anatomy.values())
    name = _namer(placement, atlas, named, notes)
    points = rates[XYZ].to_numpy()
    distances = {key: reference.distance(points) for key, reference in references.items()}
    truth = {
        key: rates["name"].isin(r.channels).to_numpy() if r.channels else distances[key] <= margin
        for key, r in references.items()
    }
    active = zones["ripples"] | zones["hfo_area"]
    table = rates.assign(**{f"in_{key}": inside for key, inside in zones.items()})[active]
    table = table.join(name(table)).assign(
        **{f"distance_{key}": values[active] for key, values in distances.items()}
    )
    groups = {key: table[inside[active]] for key, inside in zones.items()}
    if spikes is not None:
        groups["spikes"] = spikes.dipoles.join(name(spikes.dipoles))
    rows = []
    for key, reference in references.items():
        lobes = lobes_of(name(pd.DataFrame(reference.points, columns=XYZ)))
        # Sensors of unknown position are neither hits nor misses.
        known = np.isfinite(distances[key]) | bool(reference.channels)
        for zone, group in groups.items():
            if zone != key:
                rows.append(
                    {"zone": zone, "reference": key}
                    | compare_positions(group[XYZ].to_numpy(), reference, margin)
                    | grade_lobes(lobes_of(group), lobes, key)
                    | (
                        score_channels(zones[zone][known], truth[key][known])
                        if zone in zones
                        else {}
                    )
                )
    summary = pd.DataFrame(rows) if rows else pd.DataFrame(columns=["zone", "reference", "n"])
    if rows and summary["foley"].eq("").all() and len(table):
        notes.append("The lobes are unknown, so there are no grades. Pass an atlas.")
    return Concordance(
        summary,
        table.sort_values("ripple_rate", ascending=False, kind="stable", ignore_index=True),
        *roc_tables(rates, truth, distances),
        sweep_resection(rates, truth.get("resection")),
        clusters.join(name(clusters)),
        margin,
        notes,
        ripples,
        references,
        anatomy,
    )


def _own_zones(
    source: Ripples | Propagation,
) -> tuple[Ripples, pd.DataFrame, dict[str, np.ndarray], list[str]]:
    """Return the result, its rates, which sensors each zone holds, and what is missing."""
    notes = []
    if not isinstance(source, Propagation):
        check_ripples(source)
        if reason := why_unplaced(source):
            notes.append(f"There is no onset zone: {reason}.")
        else:
            source = find_propagation(source)
    if isinstance(source, Propagation):
        ripples, rates, threshold = source.ripples, source.rates, source.parameters["threshold"]
        check_in_head(rates[XYZ].dropna().to_numpy(), "the result's sensors")
        if source.sequences.empty:
            notes.append("There is no onset zone: no ripples spread in a sequence.")
    else:
        ripples, threshold = source, 0.8
        rates = rate_table(ripples, ripple=ripple_rows(source_detections(ripples)))
        rates[XYZ] = np.nan
    area = find_hfo_area(ripples).set_index("name")["in_area"]
    zones = {
        "ripples": rates["ripple_count"].to_numpy() > 0,
        "hfo_area": area[rates["name"]].to_numpy(bool),
    }
    for kind in ("ripple", "onset"):
        if f"{kind}_rate" in rates:
            zones[f"{kind}_zone"] = in_zone(rates[f"{kind}_normalized"], threshold)
    return ripples, rates, zones, notes


def _namer(placement: Any, atlas: Any, required: bool, notes: list[str]) -> Any:
    """Return a function that names a table's positions, or leaves them unnamed with no anatomy."""
    try:
        anatomy = placement()
    except ValueError as error:
        if required:
            raise
        notes.append(f"Positions are not named. {error}")
        blank = dict.fromkeys(["side", "lobe", "region"], "")
        blank |= dict.fromkeys(["mni_x", "mni_y", "mni_z"], np.nan)
        return lambda table: pd.DataFrame(blank, table.index)
    atlas = find_atlas(atlas, anatomy)
    return lambda table: describe_positions(table, anatomy, atlas)
