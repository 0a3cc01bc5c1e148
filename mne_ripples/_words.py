"""Wording that figures and summaries share."""


def counted(count: int, noun: str, plural: str = "", *, zero: str = "0") -> str:
    """Return a count with its noun, as in "1 ripple", "2 foci" or "No ripples"."""
    return f"{count or zero} {noun if count == 1 else plural or noun + 's'}"
