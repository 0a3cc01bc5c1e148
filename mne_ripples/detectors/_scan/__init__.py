"""The default detector: a matched-filter scan over source, frequency and time."""

from ._detector import Scan

__all__ = ["Scan"]
