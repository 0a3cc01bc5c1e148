"""Which files of a BIDS dataset are recordings, and which sidecars apply to each."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

Filters = dict[str, list[str] | None]  # the labels to keep, for each BIDS entity

DATATYPES = ["meg", "eeg", "ieeg"]
EMPTY_ROOM = "it is of the empty room"
# What each format's reader opens. A 4D/BTi recording is a folder with no ending.
_OPENED = [".fif", ".ds", ".con", ".sqd", "", ".pdf", ".vhdr", ".edf", ".bdf", ".set", ".mefd"]
# Files that belong to another, which is the one to open.
_PARTS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set", ".chn": ".kdf", ".trg": ".kdf"}
_RECORDING = re.compile(r"(sub-.+)_(?:meg|eeg|ieeg)(\..+)?")
_SIDECAR = re.compile(r"(.*_)?(channels|events|electrodes|coordsystem|meg|eeg|ieeg)\.(tsv|json)")


def find_bids_recordings(
    root: Path, only: Filters
) -> tuple[dict[Path, list[Path]], dict[str, str]]:
    """Group a dataset's runs under the path that they share, and say why each other is skipped."""
    groups: dict[Path, list[Path]] = defaultdict(list)
    skipped = {}
    for path, name, ending in sorted(_candidates(root, only), key=_order):
        place = path.parent.relative_to(root) / re.sub(r"_(run|split)-[^_]+", "", name)
        twins = [other.name for other in groups.get(place, []) if _name(other) == name]
        if reason := _why_skipped(path, ending):
            skipped[path.name] = reason
        elif twins:
            skipped[path.name] = f"it is {twins[0]} in another format"
        else:
            groups[place].append(path)
    return dict(sorted(groups.items())), skipped


def find_sidecars(path: Path) -> list[Path]:
    """List the sidecars that a recording may inherit, from its own folder up to the root."""
    own, folders = _entities(path.name), path.absolute().parents
    levels = 4 if folders[1].name.startswith("ses-") else 3
    return [
        file
        for folder in folders[:levels]
        for file in sorted(folder.iterdir())
        if _SIDECAR.fullmatch(file.name)
        and all(own.get(key, label) == label for key, label in _entities(file.name).items())
    ]


def scans_row(path: Path) -> str:
    """Return a recording's line in ``scans.tsv``, which dates it, or "" if it has none."""
    tables = path.absolute().parents[1].glob("*_scans.tsv")
    lines = (line for table in tables for line in table.read_text("latin-1").splitlines())
    return "\n".join(line for line in lines if path.name in line)


def _candidates(root: Path, only: Filters) -> Iterator[tuple[Path, str, str]]:
    """Yield each wanted recording, with its name and its ending, whether or not it can be read."""
    wanted = {
        key: [label.removeprefix(f"{key}-") for label in labels]
        for key, option in (("sub", "participant"), ("ses", "session"), ("task", "task"))
        if (labels := only[option])
    }
    for datatype in only["datatype"] or DATATYPES:
        for path in [*root.glob(f"sub-*/{datatype}/*"), *root.glob(f"sub-*/ses-*/{datatype}/*")]:
            match, entities = _RECORDING.fullmatch(path.name), _entities(path.name)
            if not match or any(entities.get(key) not in wanted[key] for key in wanted):
                continue
            ending = (match[2] or "").lower()
            if not _belongs_to_another(path, ending):
                yield path, match[1], ending


def _belongs_to_another(path: Path, ending: str) -> bool:
    if ending == ".json" or _entities(path.name).get("acq") in ("calibration", "crosstalk"):
        return True
    if ending in _PARTS:
        return path.with_suffix(_PARTS[ending]).exists()
    first = re.sub(r"(?<=_split-)\d+", lambda number: "1".zfill(len(number[0])), path.name)
    return first != path.name and path.with_name(first).exists()


def _why_skipped(path: Path, ending: str) -> str | None:
    entities = _entities(path.name)
    if entities["sub"] == "emptyroom" or entities.get("task") == "noise":
        return EMPTY_ROOM
    if ending in _PARTS:
        return f"its {_PARTS[ending]} file is missing"
    if ending not in _OPENED:
        return f"mne-bids has no reader for {ending}, so convert it to BrainVision, EDF or FIF"
    if entities.get("split", "1").lstrip("0") != "1":
        return "the first part of this split recording is missing"
    return None if "task" in entities else "its name has no task, which BIDS requires"


def _order(candidate: tuple[Path, str, str]) -> tuple[str, str, int]:
    """Sort by the run's number, and of two formats put the more exact one first."""
    _, name, ending = candidate
    return _entities(name).get("run", "").zfill(9), name, [*_OPENED, ending].index(ending)


def _name(path: Path) -> str:
    return path.name.rpartition("_")[0]


def _entities(name: str) -> dict[str, str]:
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", name))
