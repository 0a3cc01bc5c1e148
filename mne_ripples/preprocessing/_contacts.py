"""Electrodes and contact numbers, read from channel names as hospitals write them."""

from collections import defaultdict
from dataclasses import dataclass

from ._names import labels_of, split_contact

# How far two localisations of one contact may differ, in m: about the distance to the next.
SAME_CONTACT = 0.005


@dataclass(frozen=True)
class Contact:
    """A channel, its name without the recorder's additions, and its place on the electrode."""

    ch_name: str
    label: str
    number: int


def group_contacts(ch_names: list[str]) -> dict[str, list[Contact]]:
    """Return the contacts of each electrode in order. Names with no number are left out."""
    electrodes: dict[str, dict[int, Contact]] = defaultdict(dict)
    for ch_name, label in zip(ch_names, labels_of(ch_names), strict=True):
        if not (part := split_contact(label)):
            continue
        contacts, number = electrodes[part[0]], part[1]
        if number in contacts:
            raise ValueError(
                f"The channels {contacts[number].ch_name!r} and {ch_name!r} both name contact "
                f"{number} of electrode {part[0]!r}. Rename or drop one of them."
            )
        contacts[number] = Contact(ch_name, label, number)
    return {name: [found[n] for n in sorted(found)] for name, found in electrodes.items()}
