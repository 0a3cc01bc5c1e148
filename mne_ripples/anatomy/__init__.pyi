from ._forward import make_forward
from ._template import template_subject

__all__ = ["make_forward", "template_subject"]
