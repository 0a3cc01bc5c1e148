"""The ``mne_ripples`` command."""

from ._main import main

__all__ = ["main"]
