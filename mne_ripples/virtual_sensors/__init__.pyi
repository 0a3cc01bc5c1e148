from ._beamformer import VirtualSensors, apply_virtual_sensors, make_virtual_sensors
from ._centroids import setup_atlas_source_space
from ._implant import setup_electrode_source_space

__all__ = [
    "VirtualSensors",
    "apply_virtual_sensors",
    "make_virtual_sensors",
    "setup_atlas_source_space",
    "setup_electrode_source_space",
]
