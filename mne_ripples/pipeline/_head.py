"""The patient's anatomy: forward solutions, and electrodes in the head frame."""

import dataclasses
from collections.abc import Callable

import mne
import numpy as np
import pandas as pd
from mne.transforms import apply_trans

from .._log import warn
from ..anatomy._forward import make_forward
from ..anatomy._frames import as_head_to_mri, mri_to_fsaverage, subject_folder
from ..anatomy._placement import Placement
from ..anatomy._registration import fit_template
from ..anatomy._template import TEMPLATE, template_fiducials, template_head_to_mri
from ..io._electrodes import read_electrodes
from ..preprocessing._channels import channel_positions, list_names, match_names
from ..preprocessing._lead_field import SourceGeometry
from ..results._ripples import Ripples
from ..results._tables import XYZ
from ..virtual_sensors._centroids import setup_atlas_source_space
from ._settings import Settings, flag

_FOR_MAKING = ("spacing", "bem", "grey_matter")


def read_forward(fname: str) -> mne.Forward:
    """Read a forward solution, or say why not."""
    try:
        return mne.read_forward_solution(fname)
    except Exception as error:  # on a damaged file, MNE's readers fail in many ways
        raise ValueError(
            f"{fname} could not be read as a forward solution ({error}). Pass a -fwd.fif file."
        ) from error


def get_forwards(
    raws: list[mne.io.BaseRaw], modality: str, settings: Settings, say: Callable[[str], None]
) -> list[mne.Forward] | None:
    """Read or make a forward for each run, all on one source space, if forwards are of use."""
    if settings.fwd or settings.no_fwd:
        for name in sorted(settings.changed().keys() & _FOR_MAKING):
            warn(f"{flag(name)} has no effect, since no forward solution is made.")
    if settings.fwd and len(settings.fwd) == 1:
        return [read_forward(settings.fwd[0])] * len(raws)
    if settings.fwd:
        return [read_forward(fname) for fname in settings.per_run("fwd", len(raws))]
    if settings.no_fwd or modality == "ieeg":
        return None
    kinds = {"meg": modality == "meg", "ref_meg": modality == "meg", "eeg": modality == "eeg"}
    infos = [mne.pick_info(r.info, mne.pick_types(r.info, **kinds, exclude=[])) for r in raws]
    if modality == "eeg" and np.isnan(channel_positions(infos[0])).all():
        warn(
            "The EEG has no positions, so ripples are sought on its own channels. Pass --montage "
            "for scalp EEG, --bipolar for intracranial contacts, or --no-fwd if this is meant."
        )
        return None
    say(f"Making a forward solution on {settings.subject or 'the template'}")
    anatomy = place_head(infos[0], modality, settings)
    options = {name: getattr(settings, name) for name in _FOR_MAKING}
    options |= {"subject": anatomy.subject, "subjects_dir": anatomy.subjects_dir}
    if settings.method == "foley" and settings.atlas:
        options["src"] = setup_atlas_source_space(
            settings.atlas, settings.subject, subjects_dir=settings.subjects_dir
        )
    return [make_forward(info, trans=anatomy.head_to_mri, **options) for info in infos]


def place_head(
    info: mne.Info, modality: str, settings: Settings, fwd: mne.Forward | None = None
) -> Placement:
    """Return the anatomy that the forward or the settings name, or else the fitted template."""
    subject = settings.subject or (fwd and fwd["src"][0].get("subject_his_id"))
    if settings.trans and not subject and settings.trans != "fsaverage":
        raise ValueError("--trans leads to a subject's MRI. Pass --subject and --subjects-dir too.")
    folder = subject_folder(subject or TEMPLATE, settings.subjects_dir)
    if settings.trans:
        return Placement(folder, as_head_to_mri(settings.trans))
    if fwd and subject:
        return Placement(folder, np.linalg.inv(fwd["mri_head_t"]["trans"]))
    if modality == "ieeg":
        # No head was digitised, so the template's fiducials define the head frame.
        to_template = mri_to_fsaverage(folder.name, folder.parent) if subject else None
        return Placement(folder, _through_fiducials(to_template))
    if subject:
        raise ValueError(f"--subject {subject} needs --trans. Make one with mne coreg.")
    return Placement(folder, fit_template(info))


def _through_fiducials(mri_to_template: np.ndarray | None) -> np.ndarray:
    if mri_to_template is None:
        return template_head_to_mri()
    lpa, nasion, rpa = apply_trans(np.linalg.inv(mri_to_template), template_fiducials())
    return np.linalg.inv(mne.transforms.get_ras_to_neuromag_trans(nasion, lpa, rpa))


def read_positions(fname: str, settings: Settings) -> pd.DataFrame:
    """Read a table of contacts, in its own frame."""
    unit, frame = settings.electrode_unit, settings.electrode_frame
    return read_electrodes(fname, unit=unit, frame=frame, encoding=settings.encoding)


def to_head(table: pd.DataFrame, anatomy: Placement, settings: Settings) -> pd.DataFrame:
    """Move a table of contacts to the head frame."""
    frame = table["frame"].iloc[0]
    if frame == "head":
        return table
    if frame in ("mri", "ras") and anatomy.subject == TEMPLATE and settings.subject != TEMPLATE:
        raise ValueError(
            f"The contacts are in the frame of the patient's MRI ({frame}). Pass --subject and "
            "--subjects-dir."
        )
    if frame == "mni_tal":
        matrix = anatomy.on_template().head_to_mri
    else:
        matrix = anatomy.head_to("subject" if frame == "ras" else frame)
    moved = apply_trans(np.linalg.inv(matrix), table[XYZ].to_numpy())
    return table.assign(frame="head", **dict(zip(XYZ, moved.T, strict=True)))


def set_positions(raw: mne.io.BaseRaw, table: pd.DataFrame) -> None:
    """Give the recording's contacts their head-frame positions, in place."""
    rows = match_names(raw.ch_names, table["name"])
    if not rows:
        raise ValueError(
            f"No electrode ({list_names(table['name'])}) has the name of a channel "
            f"({list_names(raw.ch_names)}). Use the recording's names in the table."
        )
    positions = table[XYZ].to_numpy()
    placed = {name: positions[row] for name, row in rows.items()}
    montage = mne.channels.make_dig_montage(placed, coord_frame="head")
    raw.set_montage(montage, on_missing="ignore", verbose="error")
    if unused := sorted(set(table["name"]) - set(table["name"].iloc[list(rows.values())])):
        warn(f"These electrodes have no channel of their name: {list_names(unused)}.")


def tie_to_anatomy(ripples: Ripples, anatomy: Placement) -> None:
    """Record on which MRI the result's positions lie, in place, also where it has no forward."""
    space = ripples.source_space or SourceGeometry("discrete", [], None, np.eye(4))
    ripples.source_space = dataclasses.replace(
        space, subject=anatomy.subject, head_to_mri=anatomy.head_to_mri
    )
