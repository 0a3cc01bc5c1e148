"""Numbers as people write them, with a decimal point or comma."""

import re
import unicodedata

_PLAIN = {mark: re.compile(rf"(\d+[{mark}]?\d*|[{mark}]\d+)(e[+-]?\d+)?") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}([{other} '’]\d{{3}})+([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def readings(text: str) -> dict[str, float]:
    """Return the value of ``text`` under each decimal mark with which it is a number."""
    text = unicodedata.normalize("NFKC", text).lower().replace("−", "-").replace("–", "-")
    negative = re.fullmatch(r"- ?(.+)|(.+)-|\((.+)\)", text)
    digits = "".join(negative.groups("")) if negative else text.removeprefix("+")
    return {
        mark: (-1 if negative else 1)
        * float(re.sub(rf"[^\de+\-{mark}]", "", digits).replace(",", "."))
        for mark in ".,"
        if _PLAIN[mark].fullmatch(digits) or _GROUPED[mark].fullmatch(digits)
    }


def choose_reading(
    values: dict[str, float], marks: set[str], separator: str, grouped: bool
) -> float | None:
    """Return a cell's value, given the decimal marks that other cells prove, or None if unsure."""
    if len(set(values.values())) == 1:
        return next(iter(values.values()))
    # Only forms like 1.234 and 1,234 are left. Their mark groups thousands only if others' does.
    if grouped and len(marks) == 1:
        return values[next(iter(marks))]
    mark = min(values, key=lambda mark: abs(values[mark]))
    sure = marks == {mark} or (not marks and (mark == "." or separator == ";"))
    return values[mark] if sure else None
