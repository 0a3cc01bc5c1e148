"""Everything that can be set for a patient, by a flag or in a TOML file."""

import argparse
import ast
import dataclasses
import os
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

READING, HEAD, METHOD, CLINICAL = "recording", "head model", "detection", "clinical comparison"
# For each kind of setting: how argparse takes it, and the type of its value in a TOML file.
_KINDS: dict[str, tuple[dict[str, Any], type | tuple[type, ...]]] = {
    "flag": ({"action": "store_true"}, bool),
    "text": ({"metavar": "NAME"}, str),
    "choice": ({"metavar": "NAME", "type": str.lower}, str),
    "names": ({"metavar": "A,B", "action": "extend", "type": lambda s: s.split(",")}, list),
    "file": ({"metavar": "PATH"}, str),
    "name or file": ({"metavar": "NAME|FILE"}, str),
    "files": ({"metavar": "FILE", "action": "append"}, list),
    "mm": ({"metavar": "MM", "type": float}, (int, float)),
    "band": ({"metavar": ("LOW", "HIGH"), "type": float, "nargs": 2}, list),
    "pairs": ({"metavar": "NAME=VALUE", "action": "append"}, dict),
}
_FILE_ENDING = re.compile(r"\.(fif|gz|nii|mg[zh]|img|[ct]sv|xlsx|txt)$", re.IGNORECASE)


def _option(group: str, kind: str, text: str, default: Any = None) -> Any:
    return field(default=default, metadata={"group": group, "kind": kind, "help": text})


@dataclass(frozen=True)
class Settings:
    """How to read, analyse and compare one patient's recordings."""

    picks: list[str] | None = _option(READING, "names", "channel types or names to analyse")
    bads: list[str] | None = _option(READING, "names", "more channels to leave out")
    xsss: bool = _option(READING, "flag", "clean the MEG with xSSS first", False)
    keep_xsss: bool = _option(READING, "flag", "keep the cleaned MEG, for the review", False)
    calibration: str | None = _option(READING, "file", "fine calibration, for xSSS")
    cross_talk: str | None = _option(READING, "file", "cross-talk correction, for xSSS")
    head_pos: list[str] | None = _option(READING, "files", "head positions for xSSS, per run")
    bipolar: bool = _option(READING, "flag", "pair neighbouring intracranial contacts", False)
    ecog_grid: dict[str, int] | None = _option(READING, "pairs", "a grid's row length, as in G=8")
    montage: str | None = _option(READING, "text", "a standard EEG montage, such as biosemi64")
    electrodes: str | None = _option(
        READING, "file", "table of contact positions: of the iEEG, or to implant with tamilia"
    )
    electrode_unit: str | None = _option(READING, "choice", "m, cm or mm, if a table does not say")
    electrode_frame: str | None = _option(
        READING, "choice", "head, mri, ras, mni or mni_tal, if a table does not say"
    )
    encoding: str | None = _option(READING, "text", "code page of tables that are not Unicode")

    fwd: list[str] | None = _option(HEAD, "files", "forward solution: one, or one per run")
    subject: str | None = _option(HEAD, "text", "FreeSurfer subject (default: the template)")
    subjects_dir: str | None = _option(HEAD, "file", "folder of FreeSurfer subjects")
    trans: str | None = _option(HEAD, "name or file", "transform between head and MRI")
    bem: str | None = _option(HEAD, "file", "BEM solution (default: from the subject's surfaces)")
    grey_matter: str | None = _option(HEAD, "file", "SPM or FSL map to use in place of the aseg")
    spacing: float = _option(HEAD, "mm", "distance between virtual sensors (default: 5)", 5.0)
    no_fwd: bool = _option(HEAD, "flag", "search the recording's own channels", False)

    method: str = _option(
        METHOD,
        "text",
        "scan (default), van_klink, migliorelli, foley, von_ellenrieder, tamilia or a plug-in",
        "scan",
    )
    band: list[float] | None = _option(METHOD, "band", "band in Hz (default: the method's)")
    param: dict[str, Any] | None = _option(
        METHOD, "pairs", "any parameter of the method, as in false_alarms_per_min=0.5"
    )

    atlas: str | None = _option(
        CLINICAL, "name or file", "label volume or parcellation; foley searches its regions"
    )
    spikes: list[str] | None = _option(
        CLINICAL, "files", "table of spike times, per run, or one file of dipoles (.dip, .bdip)"
    )
    annotated_spikes: bool = _option(CLINICAL, "flag", "fit the spikes marked in the data", False)
    resection: str | None = _option(CLINICAL, "file", "mask of the resection, NIfTI or MGZ")
    resection_space: str = _option(CLINICAL, "choice", "subject (default) or mni", "subject")
    soz: str | None = _option(
        CLINICAL, "name or file", "seizure onset zone: channels as A,B, or a table of positions"
    )
    ieeg_result: str | None = _option(CLINICAL, "file", "the result of the same patient's iEEG")
    wmem_fwd: str | None = _option(CLINICAL, "file", "cortical forward, to image ripples by wMEM")

    def updated(self, values: dict[str, Any]) -> "Settings":
        """Return a copy with other values. Pairs add to those already set."""
        merged: dict[str, Any] = {
            name: (getattr(self, name) or {}) | value if isinstance(value, dict) else value
            for name, value in values.items()
        }
        return dataclasses.replace(self, **merged)

    def changed(self) -> dict[str, Any]:
        """Return the values that are not the default."""
        return {k: v for k, v in vars(self).items() if v != _FIELDS[k].default}

    def parameters(self) -> dict[str, Any]:
        """Return the method's parameters."""
        given = (self.param or {}) | ({} if self.band is None else {"band": self.band})
        return {k: tuple(v) if isinstance(v, list) else v for k, v in given.items()}

    def filled(self, patient: str, stems: list[str]) -> "Settings":
        """Put the patient's name for ``{patient}``, and each run's for ``{recording}``."""
        values = map_text(self.changed(), lambda text, _: text.replace("{patient}", patient))
        for name, value in values.items():
            if _kind(name) == "files" and value and "{recording}" in value[0]:
                values[name] = [value[0].replace("{recording}", stem) for stem in stems]
        return Settings(**values)

    def files(self) -> list[tuple[str, str]]:
        """Return the name and path of each file that is named."""
        found: list[tuple[str, str]] = []
        for name, value in self.changed().items():
            items = value.values() if isinstance(value, dict) else value
            for item in items if isinstance(value, dict | list) else [value]:
                if isinstance(item, str) and os.path.isabs(item):
                    found.append((name, item))
        return found

    def per_run(self, name: str, n_runs: int) -> list[Any]:
        """Return a setting's file for each run."""
        files = getattr(self, name) or [None] * n_runs
        if len(files) != n_runs:
            raise ValueError(
                f"There are {n_runs} recordings and {len(files)} of {flag(name)}. Give one for "
                "each, in the same order."
            )
        return files


_FIELDS = {f.name: f for f in dataclasses.fields(Settings)}


def flag(name: str) -> str:
    """Return the flag of a setting."""
    return "--" + name.replace("_", "-")


def add_flags(parser: argparse.ArgumentParser, only: Collection[str] | None = None) -> None:
    """Add a flag for each setting, or for those of the given names and groups."""
    groups = {
        title: parser.add_argument_group(title) for title in (READING, HEAD, METHOD, CLINICAL)
    }
    for name, option in _FIELDS.items():
        group = option.metadata["group"]
        if only is None or name in only or group in only:
            groups[group].add_argument(flag(name), help=_help(name), **_how(name))


def add_repeat_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags with which xSSS or pairing is repeated for a saved result."""
    text = "Only for a result made in Python, or if these files have moved. No ripple changes."
    group = parser.add_argument_group("to repeat xSSS or pairing", text)
    for name in ("bads", "calibration", "cross_talk", "head_pos"):
        text = "the channels that were left out" if name == "bads" else _help(name)
        group.add_argument(flag(name), help=text, **_how(name))


def from_flags(args: argparse.Namespace) -> dict[str, Any]:
    """Return the settings that were typed."""
    values = {name: value for name, value in vars(args).items() if name in _FIELDS}
    for name, value in values.items():
        if _kind(name) == "pairs":
            values[name] = dict(_parse_pair(name, text) for text in value)
        elif value in ("", [""]):
            values[name] = _FIELDS[name].default
    return _anchored(values, Path.cwd())


def from_toml(table: dict[str, Any], path: Path) -> dict[str, Any]:
    """Check the settings of a TOML table, whose paths start at the file's folder."""
    values = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in _FIELDS:
            hint = "".join(f" Did you mean {m!r}?" for m in get_close_matches(name, _FIELDS, 1))
            raise ValueError(f"{path}: there is no setting {key!r}.{hint} See batch --help.")
        kind = _kind(name)
        if kind in ("names", "files") and isinstance(value, str) and value:
            value = [value]
        if value == "":
            value = _FIELDS[name].default
        elif not isinstance(value, _KINDS[kind][1]):
            wanted = {"flag": "true or false", "mm": "a number", "band": "[low, high]"}
            shape = "a table" if kind == "pairs" else wanted.get(kind, "text in quotes")
            raise ValueError(f"{path}: {key} is {value!r}, but must be {shape}.")
        elif kind == "choice":
            value = str(value).lower()
        values[name] = value
    return _anchored(values, path.absolute().parent)


def map_text(values: dict[str, Any], change: Callable[[str, str], str]) -> dict[str, Any]:
    """Apply ``change(text, kind)`` to all text in the settings."""

    def visit(value: Any, kind: str) -> Any:
        if isinstance(value, dict):
            return {key: visit(item, kind) for key, item in value.items()}
        if isinstance(value, list):
            return [visit(item, kind) for item in value]
        return change(value, kind) if isinstance(value, str) else value

    return {name: visit(value, _kind(name)) for name, value in values.items()}


def _kind(name: str) -> str:
    return _FIELDS[name].metadata["kind"]


def _help(name: str) -> str:
    return _FIELDS[name].metadata["help"]


def _how(name: str) -> dict[str, Any]:
    return _KINDS[_kind(name)][0] | {"default": argparse.SUPPRESS}


def _anchored(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Make paths absolute, since workers and later commands start in other folders."""

    def anchor(text: str, kind: str) -> str:
        path = Path(os.path.abspath(folder / os.path.expanduser(text)))
        is_path = kind in ("file", "files")
        if kind in ("name or file", "pairs"):
            is_path = os.path.isfile(path) or _FILE_ENDING.search(text) is not None
            is_path |= ("/" in text or "{patient}" in text) and "." in text
        return str(path) if is_path and text else text

    return map_text(values, anchor)


def _parse_pair(name: str, text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise ValueError(f"{flag(name)} is {text!r}. Write NAME=VALUE.")
    words = {"true": True, "false": False, "none": None, "inf": float("inf")}
    try:
        return key, words[value.lower()] if value.lower() in words else ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return key, value
