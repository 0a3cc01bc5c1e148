"""Run the command as ``python -m mne_ripples``."""

import sys

from .commands import main

if __name__ == "__main__":
    sys.exit(main())
