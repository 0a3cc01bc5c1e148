"""What the user sees: progress bars, and one line for each step, warning or error."""

import sys
import traceback
from collections.abc import Callable

from ..pipeline._transcript import one_line, transcript


def to_stderr(text: str) -> None:
    """Print what is not the command's result."""
    print(text, file=sys.stderr, flush=True)


def run_in_console(command: Callable[[], int], verbose: bool) -> int:
    """Print what a command says, and return its exit status, which is 1 after an error."""
    try:
        with transcript(to_stderr, print, verbose=verbose, bars=True):
            return command()
    except Exception as error:
        if verbose:
            traceback.print_exc()
        to_stderr(f"error: {one_line(error)}")
        return 1
