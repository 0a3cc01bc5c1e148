"""The review protocol: what to look at, verdicts, agreement and edits."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import mne
import numpy as np
import pandas as pd
from mne.utils import logger

from .._checks import check_count
from .._log import warn
from ._carry import carry_over, describe_carrying, match_runs
from ._measures import measure_event
from ._places import on_outer_sensors
from ._record import VERDICT_COLUMNS, Record
from ._tables import DETECTION_COLUMNS, EVENT_COLUMNS, XYZ, append_rows

if TYPE_CHECKING:
    from ._saving import Seen

_ORIGINAL = {"sample": "original_sample", "n_samples": "original_n_samples"}


class Reviewable(Record):
    """The review methods of :class:`mne_ripples.Ripples`."""

    _seen: Mapping[Path, Seen] = {}  # the files that it was read from or saved to
    _review_id = ""  # the same in all files that went on from one first verdict
    _records_moves = True  # false if its file is older than the columns of original times

    def review_set(
        self,
        *,
        max_sensors: int = 3,
        max_events: int | None = None,
        random_state: int | np.random.Generator | None = 0,
    ) -> pd.DataFrame:
        """Draw the traces that a reviewer should look at.

        The draw is from the events that the detector accepted and ignores verdicts, so every
        reviewer gets the same one. Rejected candidates that a reviewer rescued come on top.

        Parameters
        ----------
        max_sensors : int
            The most sensors for one event, drawn at random from those that saw it
            (3 in van Klink et al., 2017).
        max_events : int | None
            Draw at most this many events at random (100 in von Ellenrieder et al., 2016), for
            use with :attr:`extrapolated_rate`. None takes all. Where events have a ``band``, as
            that method's do, each band gets this many.
        random_state : int | numpy.random.Generator | None
            The seed of both draws.

        Returns
        -------
        review_set : pandas.DataFrame
            The columns ``event`` and ``sensor``, in order of events.
        """
        check_count("max_sensors", max_sensors)
        rng = np.random.default_rng(random_state)
        events = self.events[self._candidates()]
        if max_events is not None:
            check_count("max_events", max_events)
            order = pd.Series(rng.permutation(len(events)))
            drawn = order.groupby(self._bands()[self._candidates()][order]).head(max_events)
            events = events.iloc[np.sort(drawn)]
        parts = [self._draw_sensors(events.index, max_sensors, rng)]
        # Each has a seed of its own, so that one more rescue changes no other trace.
        for event in self.events.index[self._rescued()]:
            parts.append(self._draw_sensors([event], max_sensors, np.random.default_rng(event)))
        return append_rows(parts).sort_values("event", kind="stable", ignore_index=True)

    def set_verdict(
        self, event: int, verdict: bool | None, *, sensor: str | None = None, reviewer: str = ""
    ) -> None:
        """Record, change or withdraw one verdict, in place.

        For each reviewer an event is true if more than half of its judged sensors are. It counts,
        on all its sensors, if more than half of its reviewers find it true, even where the
        detector rejected it.

        Parameters
        ----------
        event : int
            The event's id, from the index of ``events``.
        verdict : bool | None
            Whether it is a ripple. None withdraws this verdict.
        sensor : str | None
            The sensor that was looked at. None judges the whole event, which outranks this
            reviewer's verdicts on single sensors.
        reviewer : str
            Who judged.
        """
        self._check_event(event)
        if verdict is not None and not isinstance(verdict, bool | np.bool_):
            raise TypeError(f"verdict must be True, False or None, but is {verdict!r}.")
        if not isinstance(reviewer, str):
            raise TypeError(f"reviewer must be a name, but is {reviewer!r}.")
        sensor = self._check_sensor(sensor)
        old = self.verdicts
        same = (old["event"] == event) & (old["sensor"] == sensor) & (old["reviewer"] == reviewer)
        rows = [] if verdict is None else [(event, sensor, reviewer, verdict)]
        new = pd.DataFrame(rows, columns=list(VERDICT_COLUMNS)).astype(VERDICT_COLUMNS)
        self.verdicts = append_rows([old[~same], new]).reset_index(drop=True)

    def agreement(self) -> pd.DataFrame:
        """Compare each pair of reviewers on the events that both judged.

        Returns
        -------
        agreement : pandas.DataFrame
            A row per pair: ``reviewer_1``, ``reviewer_2``, ``n_events``, ``agreement`` (the
            fraction with the same verdict) and Cohen's ``kappa``, which is NaN if both gave one
            and the same verdict throughout.
        """
        from sklearn.metrics import cohen_kappa_score  # slow to import, and rarely needed

        by_name = {
            name: verdicts.droplevel("reviewer")
            for name, verdicts in self._reviewer_verdicts().groupby("reviewer")
        }
        rows = []
        for one, two in itertools.combinations(by_name, 2):
            a, b = by_name[one].align(by_name[two], join="inner")
            kappa = cohen_kappa_score(a, b) if len({*a, *b}) > 1 else np.nan
            rows.append((one, two, len(a), (a == b).mean(), kappa))
        columns = ["reviewer_1", "reviewer_2", "n_events", "agreement", "kappa"]
        return pd.DataFrame(rows, columns=columns)

    def split_verdicts(self) -> pd.DataFrame:
        """List the events on which the reviewers disagree, for adjudication.

        ``review(..., adjudicate=True)`` goes through them.

        Returns
        -------
        split : pandas.DataFrame
            A row per event, indexed by its id: ``run``, ``onset`` and ``sensor``, the names of
            those who found it true (``true_by``) and false (``false_by``), and whether it
            ``counts`` now. A tie does not.
        """
        verdicts = self._reviewer_verdicts()
        sides = verdicts.groupby("event").nunique()
        table = self.events.loc[sides.index[sides > 1], ["run", "onset", "sensor"]]
        for column, side in (("true_by", verdicts), ("false_by", ~verdicts)):
            names = side[side].reset_index().groupby("event")["reviewer"].agg(tuple)
            table[column] = names.reindex(table.index)
        return table.assign(counts=self.consensus.reindex(table.index)).sort_values(
            ["run", "onset"]
        )

    def carry_review(
        self, earlier: Reviewable, raw: mne.io.BaseRaw | Sequence[mne.io.BaseRaw] | None = None
    ) -> pd.DataFrame:
        """Take over the review of an earlier detection of the same recordings, in place.

        Two events match if they overlap by half of the shorter, and lie within 30 mm or, inside
        the skull, share a contact. Verdicts and moved times go to the matching event. An added
        event that has no match is added again. It warns if other events found none.

        Parameters
        ----------
        earlier : Ripples
            The reviewed result, of any method or version. It is not changed. Where a reviewer
            has judged an event in both results, the verdict in this one stays.
        raw : mne.io.Raw | list of mne.io.Raw | None
            This result's recordings. With them, runs are recognised by their data even if other
            channels or stretches were left out, and added events are measured again.

        Returns
        -------
        carried : pandas.DataFrame
            A row per event that was judged, moved or added, indexed by its earlier id: its
            ``run`` and ``onset`` then, its ``event`` id now, the ``outcome`` ("matched", "added"
            or "no match"), and whether it ``counted`` as a ripple.

        Examples
        --------
        >>> ripples = mne_ripples.find_ripples(raw, fwd)
        >>> carried = ripples.carry_review(mne_ripples.read_ripples("old-ripples.h5"), raw)
        >>> carried.query("outcome == 'no match' and counted")
        """
        if not isinstance(earlier, Reviewable):
            raise TypeError(
                f"earlier must be a Ripples, got {type(earlier).__name__}. Use read_ripples."
            )
        raws = {} if raw is None else self._match_runs(raw)
        if not match_runs(earlier, self, raws):
            raise ValueError(
                "The earlier result is not known to be of the same recording, so its verdicts do "
                "not apply. Pass the review of this recording, uncropped and at the same sampling "
                "rate, and the recording itself as raw."
            )
        carried = carry_over(earlier, self, raws)
        tell = warn if (carried["outcome"] == "no match").any() else logger.info
        tell(describe_carrying(carried))
        return carried

    @property
    def extrapolated_rate(self) -> float:
        """Ripples per minute, if unjudged events are true as often as the judged ones.

        It assumes that the judged events are a random sample, as ``review_set(max_events=...)``
        draws. It is NaN before any verdict on the detector's events, and equals :attr:`rate` once
        all are judged.
        """
        candidates, counts = self._candidates(), self._counts()
        judged = candidates & self.events.index.isin(self.consensus.index)
        if candidates.any() and not judged.any():
            return np.nan
        expected, bands = 0.0, self._bands()
        for band in set(bands[candidates]):  # each is sampled apart
            own = bands == band
            sample = judged & own if (judged & own).any() else judged
            expected += counts[sample].mean() * (candidates & own).sum()
        return float(60 * (expected + counts[~candidates].sum()) / self.duration)

    def _bands(self) -> np.ndarray:
        """Return the name of each event's band, or "" for a method with only one."""
        return np.asarray(self.events.get("band", [""] * len(self.events)), dtype=str)

    def move_event(self, event: int, sample: int, n_samples: int) -> None:
        """Move or resize an event, in place.

        Its detections keep their lengths and latencies, and shift as far as both edges moved
        together. ``events`` keeps its first times as ``original_sample`` and
        ``original_n_samples``. Moving the event back restores everything.

        Parameters
        ----------
        event : int
            The event's id.
        sample : int
            Its new first sample, as an index into its run's data.
        n_samples : int
            Its new length.
        """
        self._check_event(event)
        old = self.events.loc[event]
        times = self._check_times(sample, n_samples, old["run"])
        start = times["sample"] - old["sample"]
        shift = int(np.median([0, start, start + times["n_samples"] - old["n_samples"]]))
        times["n_cycles"] = old["n_cycles"] * times["n_samples"] / max(old["n_samples"], 1)
        first = self._original_times().loc[event]
        is_back = first.tolist() == [sample, n_samples]
        times |= {column: np.nan if is_back else first[name] for name, column in _ORIGINAL.items()}
        for name, value in times.items():
            self.events.loc[event, name] = value
        self._drop_unused_columns()
        rows = self.detections["event"] == event
        samples = self.detections.loc[rows, "sample"] + shift
        self.detections.loc[rows, "sample"] = samples
        self.detections.loc[rows, "onset"] = samples / self.runs[old["run"]].clock.sfreq

    def add_event(
        self,
        sample: int,
        n_samples: int,
        *,
        sensor: str | None = None,
        run: int | None = None,
        raw: mne.io.BaseRaw | None = None,
    ) -> int:
        """Add a ripple that the detector missed, in place.

        It counts at once, and is true in the column ``added`` of ``events``.

        Parameters
        ----------
        sample : int
            Its first sample, as an index into the run's data.
        n_samples : int
            Its length.
        sensor : str | None
            The sensor that shows it, which gives it a position. In a result with a forward,
            a sensor outside the head gives none, since the other positions are sources.
        run : int | None
            The run that it belongs to, if there are several.
        raw : mne.io.Raw | None
            The recording as it was analysed, in which to measure the ripple's frequency,
            amplitude and SNR. It also tells the run. Without it they are unknown.

        Returns
        -------
        event : int
            Its id.
        """
        if raw is not None:
            if run not in (None, found := self.find_run(raw)):
                raise ValueError(f"run is {run!r}, but raw is run {found}. Leave out run.")
            run = found
        run, sensor = self._check_run(run), self._check_sensor(sensor)
        event = int(self.events.index.max()) + 1 if len(self.events) else 0
        row = {"event": event, "sensor": sensor, **self._check_times(sample, n_samples, run)}
        if sensor:
            detection = _one_row(row, DETECTION_COLUMNS)
            self.detections = append_rows([self.detections, detection]).reset_index(drop=True)
        if sensor and not (on_outer_sensors(self) and self.source_positions is not None):
            row |= self.sensors.set_index("name").loc[sensor, XYZ].to_dict()
        row |= {"run": run, "n_sensors": int(bool(sensor)), "rejected": ""}
        new = _one_row(row, EVENT_COLUMNS).set_axis(pd.Index([event], name="event"))
        self.events = append_rows([self.events, new.assign(added=True)])
        if raw is not None:
            self._measure(event, raw)
        return event

    def remove_event(self, event: int) -> None:
        """Take back an event made by :meth:`add_event`, with its verdicts, in place.

        Parameters
        ----------
        event : int
            The event's id.
        """
        self._check_event(event)
        if not self._added()[self.events.index.get_loc(event)]:
            raise ValueError(
                f"Event {event} came from the detector and stays on record. "
                f"Reject it with set_verdict({event}, False)."
            )
        self.events = self.events.drop(index=event)
        self._drop_unused_columns()
        self.detections = self.detections[self.detections["event"] != event].reset_index(drop=True)
        self.verdicts = self.verdicts[self.verdicts["event"] != event].reset_index(drop=True)

    def _candidates(self) -> np.ndarray:
        """Mark the events that the detector put forward."""
        return (self.events["rejected"] == "").to_numpy(bool) & ~self._added()

    def _rescued(self) -> np.ndarray:
        """Mark the rejected candidates that any reviewer found true."""
        liked = self.verdicts.loc[self.verdicts["verdict"], "event"]
        return (self.events["rejected"] != "").to_numpy(bool) & self.events.index.isin(liked)

    def _moved(self) -> np.ndarray:
        """Mark the events that a reviewer moved or resized."""
        return self.events.reindex(columns=[_ORIGINAL["sample"]]).notna().to_numpy()[:, 0]

    def _is_reviewed(self) -> bool:
        return bool(len(self.verdicts) or self._added().any() or self._moved().any())

    def _original_times(self) -> pd.DataFrame:
        """Return each event's ``sample`` and ``n_samples`` before any move."""
        first = self.events.reindex(columns=list(_ORIGINAL.values()))
        first = first.set_axis(list(_ORIGINAL), axis=1)
        return first.fillna(self.events[list(_ORIGINAL)]).astype(np.int64)

    def _drop_unused_columns(self) -> None:
        unused = [] if self._added().any() else ["added"]
        unused += [] if self._moved().any() else _ORIGINAL.values()
        self.events = self.events.drop(columns=unused, errors="ignore")

    def _draw_sensors(
        self, events: Sequence[int] | pd.Index, count: int, rng: np.random.Generator
    ) -> pd.DataFrame:
        seen = self.detections.loc[self.detections["event"].isin(events), ["event", "sensor"]]
        best = self.events.loc[events, "sensor"].reset_index()
        pairs = append_rows([best, seen]).drop_duplicates()
        return pairs.iloc[rng.permutation(len(pairs))].groupby("event").head(count)

    def _measure(self, event: int, raw: mne.io.BaseRaw) -> None:
        run, sensor, start, size = self.events.loc[event, ["run", "sensor", "sample", "n_samples"]]
        found = measure_event(raw, self.runs[run], sensor, start, start + size, self.band)
        self._set_measures(event, found)

    def _set_measures(self, event: int, measures: dict[str, float]) -> None:
        for name, value in measures.items():
            if name in self.events:  # older results lack on_spike
                self.events.loc[event, name] = value
            if name in DETECTION_COLUMNS:
                self.detections.loc[self.detections["event"] == event, name] = value

    def _check_event(self, event: int) -> None:
        if event not in self.events.index:
            raise ValueError(f"There is no event {event!r}. Pass an id from events.index.")

    def _check_sensor(self, sensor: str | None) -> str:
        if sensor and not (self.sensors["name"] == sensor).any():
            raise ValueError(f"There is no sensor {sensor!r}. Pass a name from sensors['name'].")
        return sensor or ""

    def _check_times(self, sample: int, n_samples: int, run: int) -> dict[str, float]:
        clock = self.runs[run].clock
        if sample % 1 or n_samples % 1 or not 0 <= sample < sample + n_samples <= clock.n_times:
            raise ValueError(
                f"An event of {n_samples} samples from sample {sample} does not fit the run's "
                f"{clock.n_times} samples. Pass whole samples, counted from the run's first."
            )
        return {
            "sample": int(sample),
            "n_samples": int(n_samples),
            "onset": sample / clock.sfreq,
            "duration": n_samples / clock.sfreq,
        }


def _one_row(values: dict, columns: dict[str, type]) -> pd.DataFrame:
    return pd.DataFrame([values]).reindex(columns=list(columns)).astype(columns)
