"""Read a patient's recordings and prepare them as the settings say."""

import re
from pathlib import Path

import mne

from .._messages import message
from ..detectors._stages._parameters import SPIKE
from ..io._marks import read_marks
from ..preprocessing._bipolar import make_bipolar
from ..preprocessing._channels import choose_channels, list_names, match_names
from ..preprocessing._clock import append_annotations
from ..preprocessing.maxwell._xsss import xsss
from ._bids import read_bids_recording
from ._settings import Settings


def read_recording(path: Path, bids: bool = False) -> mne.io.BaseRaw:
    """Open a recording without loading it, with its sidecars if it is in a BIDS dataset."""
    if not path.exists():
        raise FileNotFoundError(f"There is no recording {path}. Check the name.")
    if path.is_dir() and not path.suffix:
        raise IsADirectoryError(
            f"{path} is a folder. Name a recording in it, or give a BIDS root to mne_ripples batch."
        )
    # Active shielding is let in, since xSSS undoes it and the detector warns of it.
    options = {"allow_maxshield": "yes"} if re.search(r"\.fif(\.gz)?$", path.name, re.I) else {}
    try:
        return read_bids_recording(path, options) if bids else mne.io.read_raw(path, **options)
    except (ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:  # on a damaged file, MNE's readers fail in many ways
        raise ValueError(
            f"{path} could not be read as a recording ({str(error)[:300] or repr(error)}). Check "
            "that it is whole and that mne.io.read_raw knows its format."
        ) from error


def mark_channels(raw: mne.io.BaseRaw, settings: Settings) -> None:
    """Mark the bad channels and place the scalp electrodes, in place."""
    names = [name.strip() for name in settings.bads or []]
    rows = match_names(names, raw.ch_names)
    if unknown := [name for name in names if name not in rows]:
        raise ValueError(
            message(
                "{bads} names {}, which the recording lacks. Its channels are {}.",
                list_names(unknown),
                list_names(raw.ch_names),
            )
        )
    raw.info["bads"] = list(
        dict.fromkeys(raw.info["bads"] + [raw.ch_names[i] for i in rows.values()])
    )
    if settings.montage:
        raw.set_montage(settings.montage, match_case=False, on_missing="warn")


def clean(raw: mne.io.BaseRaw, settings: Settings, head_pos: str | None) -> mne.io.BaseRaw:
    """Apply xSSS or bipolar pairing, which are computed as the samples are read."""
    if settings.xsss:
        if raw.compensation_grade:
            raw = raw.copy().apply_gradient_compensation(0)
        files = {"calibration": settings.calibration, "cross_talk": settings.cross_talk}
        band = {} if settings.band is None else {"band": tuple(settings.band)}
        raw = xsss(raw, head_pos=head_pos, preload=False, **files, **band)
    return make_bipolar(raw, grids=settings.ecog_grid) if settings.bipolar else raw


def modality_of(raw: mne.io.BaseRaw, settings: Settings) -> str:
    """Tell which of "ieeg", "meg" and "eeg" will be analysed."""
    if settings.bipolar:
        return "ieeg"
    return choose_channels(raw.info, None, settings.picks, lambda *_, **__: None)[0]


def has_dipoles(settings: Settings) -> bool:
    """Tell whether the spikes come as fitted dipoles, and not as times."""
    return any(Path(name).suffix.lower() in (".dip", ".bdip") for name in settings.spikes or [])


def mark_spikes(raws: list[mne.io.BaseRaw], settings: Settings) -> None:
    """Annotate each run with its table of spike times, in place."""
    if not settings.spikes or has_dipoles(settings):
        texts = (text for raw in raws for text in raw.annotations.description)
        if settings.annotated_spikes and not any(re.search(SPIKE, t, re.I) for t in texts):
            raise ValueError(
                message(
                    '{annotated_spikes} needs annotations that say "spike" or "IED", and there '
                    "are none. Leave it out, or give a table of times as {spikes}."
                )
            )
        return
    for raw, fname in zip(raws, settings.per_run("spikes", len(raws)), strict=True):
        marks = read_marks(fname, encoding=settings.encoding)
        if (marks["description"] != "").any():
            kinds = marks["description"].unique()
            marks = marks[marks["description"].str.contains(SPIKE, case=False)]
            if marks.empty:
                raise ValueError(
                    f"{fname} holds {list_names(kinds)}, but no spike. Describe the spikes as "
                    "'spike', or remove the column of descriptions."
                )
        outside = marks["onset"][~marks["onset"].between(0, raw.duration)]
        if len(outside):
            raise ValueError(
                f"{fname} has a spike at {outside.iloc[0]:g} s, but the recording lasts "
                f"{raw.duration:g} s. Give seconds from its first sample, or head the column "
                "'onset (ms)'."
            )
        append_annotations(raw, mne.Annotations(marks["onset"], marks["duration"], "spike"))
