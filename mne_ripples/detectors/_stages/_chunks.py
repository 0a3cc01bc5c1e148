"""Walk a recording chunk by chunk, on several cores."""

from collections.abc import Callable
from typing import TypeVar

from ..._log import progress
from ..._parallel import thread_map
from ...preprocessing._recording import Chunk, Recording
from ...preprocessing._spans import split_spans

T = TypeVar("T")


def map_chunks(
    function: Callable[[Chunk], T], recording: Recording, duration: float, margin: int, label: str
) -> list[T]:
    """Apply a function to chunks of ``duration`` seconds and ``margin`` samples, side by side."""
    pieces = split_spans(recording.spans, round(duration * recording.sfreq))
    results = thread_map(lambda piece: function(recording.chunk(piece, margin)), pieces)
    return list(progress(results, label, len(pieces)))
