"""Messages, warnings and progress, all under MNE's log level."""

import logging
import warnings
from collections.abc import Iterable, Iterator
from typing import TypeVar

from mne.utils import logger
from tqdm.auto import tqdm

T = TypeVar("T")


def warn(text: str) -> None:
    """Warn at any log level: MNE's own ``warn`` is silent at level ERROR."""
    warnings.warn(text, RuntimeWarning, stacklevel=3)


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Iterate with a progress bar, which appears once the work has taken a second."""
    quiet = logger.getEffectiveLevel() > logging.INFO
    yield from tqdm(items, desc=label, total=total, disable=quiet, delay=1.0, leave=False)
