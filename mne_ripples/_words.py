"""Wording that figures and summaries share."""

from collections.abc import Iterable


def counted(count: int, noun: str, plural: str = "", *, zero: str = "0") -> str:
    """Return a count with its noun, as in "1 ripple", "2 foci" or "No ripples"."""
    return f"{count or zero} {noun if count == 1 else plural or noun + 's'}"


def listed(items: Iterable[str], most: int | None = None) -> str:
    """Return "a, b and c", or "a, b and 5 more" if there are over ``most``."""
    words = list(items)
    if most is not None and len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def readable(text: str) -> str:
    """Read as Latin-1 the bytes of a file's name that are not UTF-8, which no page can hold."""
    return text.translate({0xDC00 + byte: byte for byte in range(128, 256)})
