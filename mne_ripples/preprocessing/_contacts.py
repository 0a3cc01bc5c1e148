"""Electrodes and contact numbers, read from channel names as hospitals write them."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass

_PREFIX = re.compile(r"^(POL|EEG|SEEG|IEEG|ECOG)[ _]+(?=\D)", re.IGNORECASE)
_SUFFIX = re.compile(r"(?<=\d)\s*[-_ ]\s*([A-Za-z]+\d*)$")
_REFERENCE = re.compile(r"ref\d*|avg?|car|le|ar|org", re.IGNORECASE)
_CONTACT = re.compile(r"(.*?\S)[ _-]*(?<!\d)(\d+)('?)")
_PRIMES = str.maketrans("’′´`", "''''")
_NOT_BRAIN = re.compile(
    r"\$.*|[LR]?(E[CK]G|EMG|EOG)[LR]?|DC|TRIG|TRIGGER|MKR|STI|SPO|ETCO|CO|BP|RESP|PULSE|EVENT",
    re.IGNORECASE,
)
# The numbered sites of the 10-20 system, with the inferior row that epilepsy units add.
_SCALP = {
    "FP": {1, 2},
    "F": {3, 4, 7, 8, 9, 10},
    "C": {3, 4},
    "T": {3, 4, 5, 6, 7, 8, 9, 10},
    "P": {3, 4, 7, 8, 9, 10},
    "O": {1, 2},
    "A": {1, 2},
}


@dataclass(frozen=True)
class Contact:
    """A channel, its name without the recorder's additions, and its place on the electrode."""

    ch_name: str
    label: str
    number: int


def group_contacts(ch_names: list[str]) -> dict[str, list[Contact]]:
    """Return the contacts of each electrode in order. Names with no number are left out."""
    labels = [_PREFIX.sub("", name.strip().translate(_PRIMES)) for name in ch_names]
    suffixes = Counter(match[1] for label in labels if (match := _SUFFIX.search(label)))
    electrodes: dict[str, dict[int, Contact]] = defaultdict(dict)
    for ch_name, label in zip(ch_names, labels, strict=True):
        if suffix := _SUFFIX.search(label):
            # A suffix that channels share is their reference; any other makes it a pair already.
            if suffixes[suffix[1]] < 3 and not _REFERENCE.fullmatch(suffix[1]):
                continue
            label = label[: suffix.start()]
        match = _CONTACT.fullmatch(label)
        if not match or not re.search(r"[^\W\d]", match[1]):
            continue
        contacts, number = electrodes[match[1] + match[3]], int(match[2])
        if number in contacts:
            raise ValueError(
                f"The channels {contacts[number].ch_name!r} and {ch_name!r} both name contact "
                f"{number} of electrode {match[1]!r}. Rename or drop one of them."
            )
        contacts[number] = Contact(ch_name, label, number)
    return {name: [found[n] for n in sorted(found)] for name, found in electrodes.items()}


def is_intracranial(electrode: str, contacts: list[Contact]) -> bool:
    """Tell an implanted electrode from the scalp and auxiliary leads that share its type."""
    on_scalp = {contact.number for contact in contacts} <= _SCALP.get(electrode.upper(), set())
    return not on_scalp and not _NOT_BRAIN.fullmatch(electrode)
