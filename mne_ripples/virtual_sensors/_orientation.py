"""A beamformer whose noise covariance scales the traces but does not orient them."""

from dataclasses import replace

import numpy as np

from ..preprocessing._lead_field import LeadField
from ..preprocessing._recording import Recording
from ._beamformer import VirtualSensors, beamform


def beamform_in_band(
    recording: Recording, field: LeadField, data_cov: np.ndarray, noise_cov: np.ndarray, reg: float
) -> VirtualSensors:
    """Orient each source for the most power over the sensor noise, and scale it by ``noise_cov``.

    Against a broadband covariance, the orientation would be that with the least slow activity,
    which is often blind to the ripples.
    """
    sensors = beamform(recording, data_cov, lead_field=field, reg=reg)
    scaled = sensors.weights * recording.scale
    noise = np.sqrt(np.maximum(np.sum(scaled @ noise_cov * scaled, axis=1), 0))
    noise[noise == 0] = 1.0
    return replace(
        sensors, weights=sensors.weights / noise[:, None], moments=sensors.moments * noise
    )
