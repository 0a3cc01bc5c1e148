"""Tell the open viewers of a result which event is selected."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

if TYPE_CHECKING:
    from ..results._ripples import Ripples


@dataclass(frozen=True)
class Selected:
    """An event under review: where it is (head frame, NaN if unknown) and a caption."""

    position: np.ndarray
    caption: str


@dataclass
class Selection:
    """What the review window shows now. A listener returns False once its viewer is closed."""

    current: Selected | None = None
    listeners: list[Callable[[Selected | None], bool]] = field(default_factory=list)

    def publish(self, selected: Selected | None) -> None:
        """Change the selection."""
        self.current = selected
        self.listeners = [listener for listener in self.listeners if listener(selected)]

    def subscribe(self, listener: Callable[[Selected | None], bool]) -> None:
        """Call ``listener`` now and at every change."""
        self.listeners.append(listener)
        self.publish(self.current)


_SELECTIONS: WeakKeyDictionary[Ripples, Selection] = WeakKeyDictionary()


def selection_of(ripples: Ripples) -> Selection:
    """Return the selection that all viewers of this result share."""
    return _SELECTIONS.setdefault(ripples, Selection())
