"""The logic of a review, with no widgets: the queue, verdicts, edits and undo."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd

from ._store import Store


class Item(NamedTuple):
    """One thing to judge: an event on one sensor, which may stand for the whole event."""

    event: int
    sensor: str
    whole: bool


class _Change(NamedTuple):
    event: int
    item: Item | None
    revert: Callable[[], None]
    adds: bool


class Session:
    """One reviewer's way through the events of some runs. It sees no one else's verdicts."""

    def __init__(
        self,
        store: Store,
        runs: Sequence[int],
        *,
        reviewer: str = "",
        max_sensors: int = 1,
        max_events: int | None = None,
        random_state: int | np.random.Generator | None = 0,
    ) -> None:
        if not isinstance(reviewer, str):
            raise TypeError(f"reviewer must be a name, but is {reviewer!r}.")
        self.store, self.ripples, self.runs = store, store.ripples, list(runs)
        self.reviewer = reviewer.strip()
        self.rejected_shown = False
        self.items: list[Item] = []
        self.position = 0
        drawn = self.ripples.review_set(
            max_sensors=max_sensors, max_events=max_events, random_state=random_state
        )
        events = self.ripples.events.loc[drawn["event"]]
        # A single trace should be the event's clearest, and not a random one.
        sensors = (events if max_sensors == 1 else drawn)["sensor"]
        self._drawn = [
            Item(int(event), sensor, max_sensors == 1)
            for event, sensor, run in zip(drawn["event"], sensors, events["run"], strict=True)
            if run in self.runs
        ]
        self._traces: dict[int, set[str]] = {}
        for item in self._drawn:
            if not item.whole:
                self._traces.setdefault(item.event, set()).add(item.sensor)
        self._order = ("onset", False)
        self._history: list[_Change] = []
        self._read_votes()
        self._list_items()
        self._go_to_open(0)

    @property
    def current(self) -> Item | None:
        """The item on show, or None if the queue is empty."""
        return self.items[self.position] if self.items else None

    @property
    def events(self) -> pd.DataFrame:
        """All events of the runs under review."""
        events = self.ripples.events
        return events[events["run"].isin(self.runs)]

    @property
    def can_undo(self) -> bool:
        """Whether there is a change to take back."""
        return bool(self._history)

    def verdict(self, item: Item) -> bool | None:
        """Return this reviewer's verdict on an item."""
        if not (votes := self._votes.get(item.event)):
            return None
        if item.whole or "" in votes:
            return self.event_verdict(item.event)
        return votes.get(item.sensor)

    def event_verdict(self, event: int) -> bool | None:
        """Return this reviewer's verdict on an event: on the whole, or by majority of sensors."""
        if not (votes := self._votes.get(event)):
            return None
        return votes.get("", 2 * sum(votes.values()) > len(votes))

    def settled_verdict(self, event: int) -> bool | None:
        """Do as `event_verdict`, but return None while one of the event's traces is open."""
        votes = self._votes.get(event)
        if not votes or ("" not in votes and self._traces.get(event, set()) - votes.keys()):
            return None
        return self.event_verdict(event)

    def rank(self, item: Item) -> tuple[int, int]:
        """Tell which of its event's traces an item is, from 1, and how many there are."""
        traces = [each for each in self.items if each.event == item.event]
        return traces.index(item) + 1, len(traces)

    def table(self) -> pd.DataFrame:
        """Describe the queue, a row per item."""
        table = self.ripples.events.loc[[item.event for item in self.items]].reset_index()
        verdicts = np.array([self.verdict(item) for item in self.items], dtype=float)
        return table.assign(sensor=[item.sensor for item in self.items], verdict=verdicts)

    def step(self, count: int) -> None:
        """Go forward or back, and stop at the ends."""
        self.position = max(0, min(self.position + count, len(self.items) - 1))

    def select_event(self, event: int) -> bool:
        """Go to an event, and tell whether it is in the queue."""
        rows = [i for i, item in enumerate(self.items) if item.event == event]
        if rows and self.position not in rows:
            self.position = rows[0]
        return bool(rows)

    def sort(self, column: str, descending: bool = False) -> None:
        """Order the queue by a column of :meth:`table`, and go to its first open item."""
        self._order = (column, descending)
        self._list_items()
        self._go_to_open(0)

    def show_rejected(self, shown: bool) -> None:
        """Add the candidates that the detector rejected to the queue, or take them out."""
        self.rejected_shown = shown
        self._list_items()

    def set_reviewer(self, name: str) -> None:
        """Hand over to someone else, who starts at their first open item."""
        self.reviewer = name.strip()
        self._history.clear()
        self._read_votes()
        self._go_to_open(0)

    def judge(self, verdict: bool) -> None:
        """Judge the current item, and move on."""
        if (item := self.current) is None:
            return
        again = self.verdict(item) is not None
        with self._change(item.event) as exists:
            if exists:
                # An earlier verdict on the whole event would outrank one on a sensor.
                votes: dict[str, bool | None] = {"": None}
                votes["" if item.whole else item.sensor] = verdict
                self._remember(item.event, self._vote(item.event, votes))
        if again:
            self.step(1)
        else:
            self._go_to_open(self.position)

    def delete(self, event: int) -> None:
        """Judge a whole event false. It stays on record."""
        with self._change(event) as exists:
            if exists:
                self._remember(event, self._vote(event, {"": False}))

    def move(self, event: int, sample: int, n_samples: int) -> None:
        """Move or resize an event."""
        with self._change(event) as exists:
            if exists:
                old = [int(self.ripples.events.at[event, name]) for name in ("sample", "n_samples")]
                self.ripples.move_event(event, sample, n_samples)
                self._remember(event, lambda: self.ripples.move_event(event, *old))
        self._list_items()
        self.select_event(event)

    def add(self, run: int, sample: int, n_samples: int, sensor: str | None) -> int:
        """Add a ripple, which this reviewer thereby finds true."""
        with self._change():
            event = self.ripples.add_event(sample, n_samples, sensor=sensor, run=run)
            self._vote(event, {"": True})
            self._remember(event, lambda: self.ripples.remove_event(event), adds=True)
        self._list_items()
        self.select_event(event)
        return event

    def reassign(self, event: int, sensor: str) -> bool:
        """Put the ripple that was added last on another sensor, and tell whether that worked."""
        own = [change for change in self._history if change.event == event]
        if not own or not own[0].adds or self._history[-1].event != event:
            return False
        place = self.ripples.events.loc[event, ["run", "sample", "n_samples"]].tolist()
        self._history = [change for change in self._history if change.event != event]
        with self._change(event) as exists:
            if exists:
                self.ripples.remove_event(event)
        self._list_items()
        self.add(int(place[0]), int(place[1]), int(place[2]), sensor)
        return True

    def undo(self) -> None:
        """Take back the last change, and go to where it was made."""
        if not self._history:
            return
        change = self._history.pop()
        with self._change(change.event) as exists:
            if exists:
                change.revert()
        self._list_items()
        if change.item in self.items:
            self.position = self.items.index(change.item)
        self.select_event(change.event)

    @contextmanager
    def _change(self, event: int | None = None) -> Iterator[bool]:
        """Make a change on top of the file's latest state; yield whether the event is in it."""
        if self.store.pull():
            self._read_votes()
            self._list_items()
        yield event in self.ripples.events.index
        self.store.push()
        self._read_votes()

    def _remember(self, event: int, revert: Callable[[], None], adds: bool = False) -> None:
        self._history.append(_Change(event, self.current, revert, adds))

    def _vote(self, event: int, votes: dict[str, bool | None]) -> Callable[[], None]:
        """Record votes by sensor ("" is the whole event), and return what takes them back."""
        old = {sensor: self._votes.get(event, {}).get(sensor) for sensor in votes}

        def record(new: dict[str, bool | None]) -> None:
            for sensor, verdict in new.items():
                if votes[sensor] != old[sensor]:
                    self.ripples.set_verdict(event, verdict, sensor=sensor, reviewer=self.reviewer)

        record(votes)
        return lambda: record(old)

    def _read_votes(self) -> None:
        verdicts = self.ripples.verdicts
        own = verdicts[verdicts["reviewer"] == self.reviewer]
        self._votes: dict[int, dict[str, bool]] = {}
        columns = (own[name].tolist() for name in ("event", "sensor", "verdict"))
        for event, sensor, verdict in zip(*columns, strict=True):
            self._votes.setdefault(event, {})[sensor] = verdict

    def _list_items(self) -> None:
        """Rebuild the queue, and stay on the same item if it is still there."""
        before, events = self.current, self.ripples.events
        extra = self.ripples._added() | (self.rejected_shown & (events["rejected"] != ""))
        extra = events.loc[extra & events["run"].isin(self.runs), "sensor"]
        self.items = self._drawn + [Item(int(e), sensor, True) for e, sensor in extra.items()]
        column, descending = self._order
        table = self.table()
        table = table.sort_values(
            ["run", "onset", "event"], ascending=not (descending and column == "onset")
        )
        if column != "onset":
            table = table.sort_values(column, ascending=not descending, kind="stable")
        self.items = [self.items[i] for i in table.index]
        self.position = self.items.index(before) if before in self.items else self.position
        self.step(0)

    def _go_to_open(self, start: int) -> None:
        """Go to the first item without a verdict from ``start`` on, round the end if need be."""
        rows = [*range(start, len(self.items)), *range(start)]
        self.position = next((i for i in rows if self.verdict(self.items[i]) is None), start)
