"""Positions are checked and moved in ``anatomy``."""

from ..anatomy._positions import as_head_positions, check_in_head, head_to_images

__all__ = ["as_head_positions", "check_in_head", "head_to_images"]
