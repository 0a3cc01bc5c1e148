from ._bipolar import make_bipolar
from ._recording import Recording
from .maxwell._faults import ChannelFaults, find_faulty_channels

__all__ = [
    "ChannelFaults",
    "Recording",
    "find_faulty_channels",
    "make_bipolar",
]
