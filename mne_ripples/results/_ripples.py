"""The result of a detection."""

from __future__ import annotations

import copy
import functools
import os
import platform
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import mne
import nibabel as nib
import numpy as np
import pandas as pd

from .. import __version__
from .._checks import as_list
from .._types import AtlasLike, Trans
from ..anatomy._placement import place
from ._annotations import make_annotations
from ._export import TABLES, export_run, export_table, make_dipole
from ._places import at_sources, why_unplaced
from ._plain import describe
from ._plots import Plottable
from ._review import Reviewable
from ._run import Run
from ._saving import save_record
from ._stc import make_stc
from ._subset import keep_on_spikes
from ._summary import summarize, summary_html
from ._tables import make_tables
from ._volume import make_volume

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

    def on_spikes(self) -> Ripples:
        """Keep only the ripples that lie on spikes, which point to epileptic tissue best.

        Returns
        -------
        ripples : Ripples
            A copy with the events whose ``on_spike`` is true, under the same ids. Its rates,
            maps, foci and report count those alone. Review and save the whole result, not this.

        Examples
        --------
        >>> foci = mne_ripples.find_foci(ripples.on_spikes())
        >>> ripples.on_spikes().plot_slices()
        """
        return keep_on_spikes(self)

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

    def to_volume(
        self,
        *,
        subject: str | None = None,
        subjects_dir: str | os.PathLike | None = None,
        trans: Trans | None = None,
    ) -> nib.Nifti1Image:
        """Map the rate onto the grid of the patient's T1, in the scanner's frame.

        A voxel counts the ripples that were located within about 10 mm of it. In intracranial
        EEG, each contact is a small ball of its own rate. See :doc:`/exports`.

        Parameters
        ----------
        subject : str | None
            The FreeSurfer subject, if the result does not name it.
        subjects_dir : path-like | None
            The folder of FreeSurfer subjects.
        trans : instance of mne.transforms.Transform | path-like | None
            The transform between head and MRI, if the result has none.

        Returns
        -------
        image : nibabel.nifti1.Nifti1Image
            Ripples per minute. A result on the template gets the template's grid.

        Examples
        --------
        >>> ripples.to_volume(subjects_dir=subjects_dir).to_filename("rate.nii.gz")
        >>> on_spikes = ripples.on_spikes().to_volume(subjects_dir=subjects_dir)
        """
        return make_volume(self, place(self, subject, subjects_dir, trans, fallback=False))

    def to_dipole(self, *, run: int | None = None) -> mne.Dipole:
        """Make one dipole for each accepted ripple that has a source.

        Parameters
        ----------
        run : int | None
            This run alone. By default all are given, one after the other.

        Returns
        -------
        dipoles : mne.Dipole
            The onsets from each run's first sample, the positions in the head frame, and the peak
            moments. A result keeps no orientation or goodness of fit, so both are zero.
        """
        return make_dipole(self, run)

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
        self,
        fname: str | os.PathLike,
        *,
        run: int | None = None,
        subject: str | None = None,
        subjects_dir: str | os.PathLike | None = None,
        trans: Trans | None = None,
        atlas: AtlasLike | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write the accepted ripples for another program. See :doc:`/exports`.

        Parameters
        ----------
        fname : path-like
            Its ending gives the format. A BIDS events table is ``.tsv``, with a ``.json`` file
            beside it that explains the columns, or ``.csv`` or ``.xlsx``. Marks are ``.edf``
            (EDF+ annotations), ``.mrk`` (AnyWave) or ``.mat`` (Brainstorm). ``.dip`` holds
            :meth:`to_dipole`.
        run : int | None
            Write this run alone, as BIDS asks. Only a table can hold several, which it then tells
            apart in a ``run`` column.
        subject : str | None
            The FreeSurfer subject, if the result does not name it.
        subjects_dir : path-like | None
            The folder of FreeSurfer subjects. With no anatomy at hand, a table's regions and its
            scanner and MNI coordinates are empty.
        trans : instance of mne.transforms.Transform | path-like | None
            The transform between head and MRI, if the result has none.
        atlas : instance of mne_ripples.anatomy.Atlas | path-like | str | None
            What names the regions, as in :func:`mne_ripples.anatomy.name_positions`.
        overwrite : bool
            Whether to replace existing files.
        """
        if os.path.splitext(fname)[1].lower() not in TABLES:
            return export_run(self, fname, run, overwrite)
        placement = None
        if why_unplaced(self) is None:
            try:
                placement = place(self, subject, subjects_dir, trans, fallback=False)
            except ValueError:
                if subject is not None or trans is not None:
                    raise
        export_table(self, fname, run, placement, atlas, overwrite)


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
