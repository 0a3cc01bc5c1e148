"""Turn what ``batch`` was given into one job for each patient."""

import os
import re
import tomllib
from collections import defaultdict
from pathlib import Path

from .._log import warn
from .._messages import message
from ..io._cells import decode
from ..io._tables import read_table
from ..preprocessing._channels import list_names
from ._bids import find_bids_maxwell
from ._bids_layout import EMPTY_ROOM, Filters, find_bids_recordings
from ._job import Job, PathLike, stem
from ._settings import Settings, Values
from ._transcript import say
from ._values import from_toml

Group = tuple[str, Path, list[Path]]  # a patient, the place among the outputs, and the runs

_COLUMNS = {
    "patient": ("participantid", "patientid", "participant", "subject", "id"),
    "recording": ("file", "filename", "path"),
}


def plan_jobs(
    inputs: list[Path],
    out: PathLike | None,
    only: Filters,
    config: PathLike | None,
    given: Values,
    *,
    report: bool,
) -> tuple[Path, list[Job], dict[str, str]]:
    """Return the folder of derivatives, the jobs, and why each other recording is skipped."""
    inputs = [Path(os.path.abspath(path)) for path in inputs]
    bids = len(inputs) == 1 and (inputs[0] / "dataset_description.json").is_file()
    default = (inputs[0] if bids else Path()) / "derivatives" / "mne-ripples"
    out = Path(os.path.abspath(Path(out or default).expanduser()))
    skipped: dict[str, str] = {}
    if bids:
        groups, skipped = _bids_groups(inputs[0], only)
    elif any(only.values()):
        raise ValueError(
            message(
                "{participant}, {session}, {task}, {datatype} need a BIDS root. List what you "
                "want instead."
            )
        )
    else:
        groups = _listed_groups(inputs, given.get("encoding"))
    shared, own = _read_config(config)
    if strangers := set(own) - {patient for patient, _, _ in groups}:
        warn(f"{config} has settings for {list_names(sorted(strangers))}, not in this batch.")
    jobs = []
    for patient, place, recordings in groups:
        settings = Settings().updated(shared).updated(given)
        settings = settings.updated(own.get(patient, {}))
        if bids and (settings.xsss or settings.tsss):
            settings = settings.updated(find_bids_maxwell(recordings[0]) | settings.changed())
        settings = settings.filled(patient, [stem(path) for path in recordings])
        base = out / f"{place}_desc-ripples"
        jobs.append(Job(patient, recordings, base, settings, bids, report))
    return out, jobs, skipped


def _bids_groups(root: Path, only: Filters) -> tuple[list[Group], dict[str, str]]:
    groups, skipped = find_bids_recordings(root, only)
    for name, reason in skipped.items():
        (say if reason == EMPTY_ROOM else warn)(f"Skipped {name}: {reason}.")
    if not groups:
        raise ValueError(f"{root} has no matching MEG, EEG or iEEG. Check the root and filters.")
    found = {place.parts[0] for place in groups} | {name.partition("_")[0] for name in skipped}
    if missing := {f"sub-{s.removeprefix('sub-')}" for s in only["participant"] or []} - found:
        raise ValueError(f"{root} has no recording of {list_names(sorted(missing))}. Check it.")
    return [(place.parts[0], place, recordings) for place, recordings in groups.items()], skipped


def _listed_groups(inputs: list[Path], encoding: str | None) -> list[Group]:
    if len(inputs) == 1 and inputs[0].is_dir() and not inputs[0].suffix:
        raise ValueError(
            f"{inputs[0]} has no dataset_description.json, so it is no BIDS root. Name the "
            "recordings in it instead."
        )
    if len(inputs) == 1 and inputs[0].suffix.lower() in (".tsv", ".csv", ".xlsx", ".txt"):
        patients = _read_list(inputs[0], encoding)
    else:
        names = [stem(path) for path in inputs]
        if len(set(names)) < len(names):
            names = [f"{path.parent.name}-{name}" for path, name in zip(inputs, names, strict=True)]
        patients = [(name, [path]) for name, path in zip(names, inputs, strict=True)]
    groups, taken = [], {}
    for patient, recordings in patients:
        label = "sub-" + re.sub(r"[\W_]", "", patient.removeprefix("sub-"))
        if label == "sub-" or label.lower() in taken:
            raise ValueError(
                f"The patient {patient!r} would be filed as {label}, which is taken or empty. "
                "List the recordings in a table with the columns patient and recording."
            )
        taken[label.lower()] = patient
        groups.append((patient, Path(label, label), recordings))
    return groups


def _read_list(path: Path, encoding: str | None) -> list[tuple[str, list[Path]]]:
    table = read_table(path, _COLUMNS, required=list(_COLUMNS), encoding=encoding)
    if table.data.empty:
        raise ValueError(f"{path} has headings but no recordings. Save the table again.")
    table.check_unique("recording")
    patients = defaultdict(list)
    for line, patient, recording in table.data[list(_COLUMNS)].itertuples():
        if not patient:
            raise table.error(line, "the patient is empty. Name one in each row.")
        patients[patient].append(Path(os.path.abspath(path.parent / Path(recording).expanduser())))
    return list(patients.items())


def _read_config(path: PathLike | None) -> tuple[Values, dict[str, Values]]:
    """Return the settings for all, and those under ``[patients.NAME]``."""
    if path is None:
        return {}, {}
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no settings file {path}. Check the name.")
    text, guessed = decode(path, path.read_bytes(), None)
    if guessed:
        warn(f"{path} is not Unicode, and was read as {guessed}. Save it as UTF-8 to be sure.")
    try:
        config = tomllib.loads("\n".join(text.splitlines()))
    except ValueError as error:
        raise ValueError(f"{path} is not valid TOML ({error}). Mend it.") from error
    own = config.pop("patients", {})
    if not isinstance(own, dict) or not all(isinstance(table, dict) for table in own.values()):
        raise ValueError(f"{path}: put each patient's settings under [patients.NAME].")
    return from_toml(config, path), {name: from_toml(table, path) for name, table in own.items()}
