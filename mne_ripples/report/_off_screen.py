"""Draw figures that only go into files, whatever backend the user has chosen."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import matplotlib.pyplot as plt


@contextmanager
def off_screen() -> Iterator[None]:
    """Draw with Agg. A GUI backend needs a display, and fails outside the main thread."""
    before = plt.get_backend()
    if before.lower() == "agg":
        yield
        return
    plt.switch_backend("agg")
    try:
        yield
    finally:
        with suppress(ImportError):  # it was asked for, but cannot work on this machine
            plt.switch_backend(before)
