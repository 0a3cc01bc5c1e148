"""Messages, warnings and progress, all under MNE's log level."""

import itertools
import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from mne.utils import logger
from tqdm.auto import tqdm

T = TypeVar("T")


def warn(text: str) -> None:
    """Warn at any log level: MNE's own ``warn`` is silent at level ERROR."""
    warnings.warn(text, RuntimeWarning, stacklevel=3)


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Iterate with a progress bar, which appears once the work has taken a second."""
    yield from tqdm(items, desc=label, total=total, disable=_quiet(), delay=1.0, leave=False)


@contextmanager
def stages(label: str, total: int) -> Iterator[Callable[[str], None]]:
    """Show a bar over a few long stages of unequal length. Call what it yields as each begins."""
    layout, done = "{desc} {percentage:3.0f}%|{bar}| {elapsed}", itertools.count()
    with tqdm(desc=label, total=total, disable=_quiet(), leave=False, bar_format=layout) as bar:

        def begin(stage: str) -> None:
            bar.n = next(done)
            bar.set_description(f"{label}: {stage}")

        yield begin


def _quiet() -> bool:
    return logger.getEffectiveLevel() > logging.INFO
