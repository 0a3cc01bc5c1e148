from ._atlas import Atlas, name_positions, read_atlas
from ._contacts import place_contacts
from ._forward import make_forward
from ._template import get_template_subject

__all__ = [
    "Atlas",
    "make_forward",
    "name_positions",
    "place_contacts",
    "read_atlas",
    "get_template_subject",
]
