"""Keep a result and its file in step during a review."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from ..._log import warn
from ...io._atomic import check_target
from ...results._file import read_ripples
from ...results._ripples import Ripples


class Store:
    """Saves every change at once, and takes in what the file holds already."""

    def __init__(
        self, ripples: Ripples, fname: str | os.PathLike | None, overwrite: bool = False
    ) -> None:
        self.ripples = ripples
        self.path: Path | None = None if fname is None else check_target(fname, True).absolute()
        self.error = ""  # why the last change is not in the file
        self._stamp = self._stat()
        if self._stamp is not None and not overwrite:
            self._resume(self._read())

    def pull(self) -> bool:
        """Take in what another window saved meanwhile, and tell whether there was anything."""
        if self._is_ours():
            return False
        try:
            saved = self._read()
        except OSError:
            return False  # push() reports it
        if self.error:
            self._resume(saved)
        else:
            self._take(saved)
        self._stamp = self._stat()
        return True

    def push(self) -> None:
        """Save. After a failure the changes stay in memory, and the next push tries again."""
        try:
            if not self._is_ours():
                self._resume(self._read())
            self.write()
            self.error = ""
        except OSError as error:
            self.error = error.strerror or str(error)

    def write(self) -> None:
        """Save, or raise."""
        if self.path is not None:
            self.ripples.save(self.path, overwrite=True)
            self._stamp = self._stat()

    def _stat(self) -> tuple[int, ...] | None:
        try:
            stat = os.stat(self.path or "")
        except OSError:
            return None
        return stat.st_ino, stat.st_mtime_ns, stat.st_size

    def _is_ours(self) -> bool:
        return self._stat() in (None, self._stamp)

    def _read(self) -> Ripples:
        assert self.path is not None
        advice = "Choose another fname, or pass overwrite=True to replace it."
        try:
            saved = read_ripples(self.path)
        except ValueError as error:
            raise FileExistsError(f"{self.path} exists and cannot be resumed. {advice}") from error
        if not _same_detection(saved, self.ripples):
            raise FileExistsError(
                f"{self.path} holds another result, to which these verdicts do not apply. {advice}"
            )
        return saved

    def _take(self, saved: Ripples) -> None:
        for name in ("events", "detections", "verdicts"):
            setattr(self.ripples, name, getattr(saved, name))

    def _resume(self, saved: Ripples) -> None:
        """Take the file's review, and keep the verdicts and marks that only the object has."""
        ids = {}
        known = {_place(row): row.Index for row in saved.events[saved._added()].itertuples()}
        for row in self.ripples.events[self.ripples._added()].itertuples():
            if (event := known.get(_place(row))) is None:
                event = saved.add_event(row.sample, row.n_samples, sensor=row.sensor, run=row.run)
            ids[row.Index] = event
        ours = self.ripples.verdicts
        ours = ours.assign(event=ours["event"].replace(ids))
        both = pd.concat([saved.verdicts, ours]).drop_duplicates()
        saved.verdicts = both.drop_duplicates(["event", "sensor", "reviewer"], ignore_index=True)
        if n_differing := len(both) - len(saved.verdicts):
            warn(
                f"{n_differing} verdict(s) differ between this result and {self.path}. Those of "
                "the file are kept. To keep the others, review a fresh copy with overwrite=True."
            )
        self._take(saved)


def _place(row: tuple) -> tuple:
    return tuple(getattr(row, name) for name in ("run", "sample", "n_samples", "sensor"))


def _same_detection(one: Ripples, other: Ripples) -> bool:
    """Tell whether two results differ by a review at most. A review may have moved events."""
    a, b = (ripples.events[~ripples._added()] for ripples in (one, other))
    return (
        (one.method, len(one.runs)) == (other.method, len(other.runs))
        and all(
            np.array_equal(x.fingerprint.values, y.fingerprint.values, equal_nan=True)
            for x, y in zip(one.runs, other.runs, strict=True)
        )
        and a.index.equals(b.index)
        and all(list(a[name]) == list(b[name]) for name in ("run", "sensor", "rejected"))
        and np.allclose(a["snr"], b["snr"], rtol=1e-3, equal_nan=True)
    )
