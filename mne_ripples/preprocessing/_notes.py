"""What the user is told about a recording."""

from typing import Protocol


class Note(Protocol):
    """Tells the user something and keeps it with the result, as ``Recording.note`` does."""

    def __call__(self, text: str, *, quiet: bool = False) -> None: ...
