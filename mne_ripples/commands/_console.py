"""What the user sees: progress bars, and one line for each warning or error."""

import logging
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import mne

from .._log import logger

# Messages are written for callers in Python. These give the flag that does the same.
_AS_FLAGS = {
    r"overwrite=True": "--overwrite",
    r"\bsubjects_dir\b": "--subjects-dir",
    r"\b[Pp]ass (unit|frame)=": r"Pass --electrode-\1",
    r"\b(Pass|Check) subject\b": r"\1 --subject",
    r"\b(with|^)( ?)(picks|soz|spacing)(?= holds| names| must|\.)": r"\1\2--\3",
    r"\bas ieeg\b": "as --ieeg-result",
    r"\bencoding=": "--encoding",
    r"\bpicks='(\w+)'": r"--picks \1",
    r"grids=\{['\"](.+?)['\"]: (\d+)\}": r"--ecog-grid \1=\2",
    r"\b(needs|Pass|dir and) trans\b": r"\1 --trans",
}
_EXPECTED = (ValueError, TypeError, OSError, RuntimeError, ImportError)


def one_line(message: object) -> str:
    """Word an error or a warning for the command line."""
    text = " ".join(str(message).split())
    if isinstance(message, MemoryError):
        return "Out of memory. Use a larger --spacing, fewer --jobs or a larger machine."
    if isinstance(message, Exception) and not isinstance(message, (*_EXPECTED, Warning)):
        return f"Unexpected {type(message).__name__}: {text}. --verbose shows where it arose."
    for pattern, replacement in _AS_FLAGS.items():
        text = re.sub(pattern, replacement, text)
    return re.sub(r"^\[Errno \d+\] ", "", text)


def to_stderr(text: str) -> None:
    """Print what is not the command's result."""
    print(text, file=sys.stderr, flush=True)


@contextmanager
def console(write: Callable[[str], None], *, verbose: bool, bars: bool) -> Iterator[None]:
    """Hand each distinct warning to ``write``, and keep MNE's running commentary out."""
    seen = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if (text := one_line(message)) not in seen:
            seen.add(text)
            write(f"warning: {text}")

    def keep(record: logging.LogRecord) -> bool:
        return verbose or record.levelno > logging.WARNING

    # Progress bars follow the log level, so the level stays and the records are filtered.
    with warnings.catch_warnings(), mne.use_log_level("INFO" if bars or verbose else "WARNING"):
        warnings.filterwarnings("always", category=RuntimeWarning)
        warnings.filterwarnings("ignore", "This filename .* does not conform")
        warnings.showwarning = show
        logger.addFilter(keep)
        try:
            yield
        finally:
            logger.removeFilter(keep)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Keep the text of the warnings that the user is shown."""
    texts: list[str] = []
    shown = warnings.showwarning

    def show(message: Warning | str, *args: Any, **kwargs: Any) -> None:
        if isinstance(message, RuntimeWarning) and one_line(message) not in texts:
            texts.append(one_line(message))
        shown(message, *args, **kwargs)

    warnings.showwarning = show
    try:
        yield texts
    finally:
        warnings.showwarning = shown
