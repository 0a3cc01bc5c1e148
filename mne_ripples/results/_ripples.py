"""The result of a detection."""

from __future__ import annotations

import copy
import functools
import os
import platform
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from .. import __version__
from .._checks import as_list
from ._annotations import make_annotations
from ._export import export_events
from ._places import at_sources
from ._plain import describe
from ._plots import Plottable
from ._review import Reviewable
from ._run import Run
from ._saving import save_record
from ._stc import make_stc
from ._summary import summarize, summary_html
from ._tables import make_tables

if TYPE_CHECKING:
    from ..detectors._base import Findings
    from ..preprocessing._recording import Recording


class Ripples(Reviewable, Plottable):
    """The ripples of one patient, with the record of how they were found and reviewed.

    Get one from :func:`find_ripples` or :func:`read_ripples`. ``len()`` counts the accepted
    events. Rates, maps, annotations and exports all respect the verdicts.

    Attributes
    ----------
    events : pandas.DataFrame
        A row per ripple, indexed by a lasting id. Candidates that the detector rejected are
        kept, with the reason in ``rejected``.
    detections : pandas.DataFrame
        A row per ripple and sensor that saw it.
    sensors : pandas.DataFrame
        The virtual sensors or channels: ``name``, and ``x``, ``y``, ``z`` in metres in the head
        frame (NaN if unknown).
    verdicts : pandas.DataFrame
        A row per verdict: ``event``, ``sensor`` (empty for the whole event), ``reviewer``,
        ``verdict``.
    runs : list
        For each recording: its ``clock``, good ``spans`` and ``duration``, the stretches
        ``left_out`` (by reason), ``modality``, channel geometry (``info``), ``virtual_sensors``,
        ``filename``, ``excluded`` channels and ``notes``.
    method : str
        The detector's name.
    parameters : dict
        The detector's parameters, as plain values.
    band : tuple of float
        The band that was searched, in Hz.
    details : dict
        What else the detector reports, such as its thresholds.
    versions : dict
        The versions of the software that found the ripples.
    source_space : object | None
        The forward's ``kind``, ``vertices``, ``subject`` and ``head_to_mri`` matrix.
    source_positions : array, shape (n_sources, 3) | None
        The forward's sources, in metres in the head frame.

    Examples
    --------
    List the busiest sensors, overrule the detector on one event, and keep the result:

    >>> busiest = ripples.rates().nlargest(5, "rate")
    >>> ripples.set_verdict(ripples.accepted.index[0], False, reviewer="A")
    >>> ripples.save("sub-01-ripples.h5")
    >>> ripples.export("sub-01_desc-ripples_events.tsv")
    """

    @classmethod
    def _from_findings(
        cls, findings: Findings, recording: Recording, method: str, parameters: dict[str, Any]
    ) -> Ripples:
        """Make the record of what a detector found."""
        recording = recording.as_analysed()
        events, detections, sensors = make_tables(findings, recording)
        lead_field = recording.lead_field
        return cls(
            events=events,
            detections=detections,
            sensors=sensors,
            runs=[Run.of(recording, findings.virtual_sensors)],
            method=method,
            parameters=describe(dict(parameters)),
            band=(float(findings.band[0]), float(findings.band[1])),
            details=copy.deepcopy(dict(findings.details)),
            versions=dict(_versions()),
            source_space=recording.source_space,
            source_positions=None if lead_field is None else np.array(lead_field.positions),
        )

    def __repr__(self) -> str:
        lines = summarize(self)
        text = f"{lines['Ripples']} | {lines['Method']} | {lines['Analysed']}"
        if rejected := len(self.events) - len(self):
            text += f" | {rejected} rejected"
        if len(self.verdicts):
            text += f" | {lines['Review']}"
        return f"<Ripples | {text}>"

    def _repr_html_(self) -> str:
        return summary_html(self)

    def copy(self) -> Ripples:
        """Copy the result.

        Returns
        -------
        ripples : Ripples
            A copy that shares nothing with this one.
        """
        return copy.deepcopy(self)

    def rates(self) -> pd.DataFrame:
        """Count the accepted ripples that each sensor saw.

        Returns
        -------
        rates : pandas.DataFrame
            A row per sensor, in the order of ``sensors``: ``name``, ``x``, ``y``, ``z``,
            ``count``, and ``rate`` per minute of good data in the runs that had the sensor.
        """
        rates = self.sensors[["name", "x", "y", "z"]].copy()
        seen = self.accepted_detections[["event", "sensor"]].drop_duplicates()["sensor"]
        rates["count"] = seen.value_counts().reindex(rates["name"], fill_value=0).to_numpy(np.int64)
        return rates.assign(rate=60 * rates["count"] / self._seconds())

    def to_annotations(self, *, run: int | None = None) -> mne.Annotations:
        """Make one annotation for each accepted ripple.

        Parameters
        ----------
        run : int | None
            Which run, if there are several. :func:`add_annotations` finds it for you.

        Returns
        -------
        marks : mne.Annotations
            Marks described as ``"ripple"``, with distinct onsets. Their ``extras`` hold ``event``
            and, where known, ``x``, ``y``, ``z``, ``frequency``, ``snr``, ``amplitude`` and
            ``sensor``. Marks found on the recording's own channels carry ``ch_names``.
        """
        run = self._check_run(run)
        return make_annotations(self, run, self.runs[run].clock)

    def to_stc(self) -> mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate:
        """Map the rates onto the forward's sources.

        A virtual sensor that is not at a source is shown at the nearest one. A source with
        several shows their highest rate, and one with none shows zero. A ripple that was found
        on the physical sensors and then located counts at the sources within 10 mm of it.

        Returns
        -------
        stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
            Ripples per minute, at a single time point.
        """
        return make_stc(self, at_sources(self).rates())

    def save(self, fname: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write the whole result, verdicts included, for :func:`read_ripples`.

        What others have judged in the file since this result was read from it is kept, and taken
        into this result. Any other review that the file holds is first copied aside.

        Parameters
        ----------
        fname : path-like
            The HDF5 file, by convention ending in ``-ripples.h5``.
        overwrite : bool
            Whether to replace an existing file. It stays intact if writing fails.
        """
        save_record(self, fname, overwrite)

    def export(
        self, fname: str | os.PathLike, *, run: int | None = None, overwrite: bool = False
    ) -> None:
        """Write the accepted ripples as a BIDS events table.

        Parameters
        ----------
        fname : path-like
            A ``.tsv`` file, beside which a ``.json`` file that explains the columns is written,
            or a ``.csv`` or ``.xlsx`` file.
        run : int | None
            Write this run alone, as BIDS asks. By default all are written, with a ``run``
            column if there are several.
        overwrite : bool
            Whether to replace existing files.
        """
        export_events(self, fname, None if run is None else self._check_run(run), overwrite)


def check_ripples(ripples: object, name: str = "ripples") -> None:
    """Refuse anything but a result."""
    if not isinstance(ripples, Ripples):
        raise TypeError(
            f"{name} must be a Ripples, got {type(ripples).__name__}. "
            "Get one from find_ripples or read_ripples."
        )


def check_results(results: object, name: str = "ripples") -> list[Ripples]:
    """Return one result or several as a list, and refuse anything else."""
    listed = as_list(results)
    if not listed:
        raise TypeError(f"{name} is empty, and must be a list of one or more Ripples.")
    for result in listed:
        check_ripples(result, f"Each of {name}")
    return listed


@functools.cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("mne", "numpy", "scipy", "pandas")}
    return {"mne-ripples": __version__, **libraries, "python": platform.python_version()}
