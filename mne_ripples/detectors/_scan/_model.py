"""Everything that the scan over sources prepares before it walks the recording."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._parallel import thread_map
from ...dsp._gabor import GaborBank
from ...preprocessing._lead_field import LeadField
from ...preprocessing._recording import Recording
from ...virtual_sensors._beamformer import visible_orientations
from ._noise import Noise, Training
from ._patterns import Patterns
from ._rivals import rival_fields
from ._screen import Screen, cluster_fields

_TRAINING_THRESHOLD = 55.0  # a cluster's power; noise passes it in about one frame in a thousand


@dataclass(frozen=True)
class Model:
    """The noise, the brain's sources and their rivals, for one recording and band."""

    lead_field: LeadField
    noise: Noise
    screen: Screen
    brain: Patterns
    strengths: np.ndarray  # (n_sources,): the size of brain.fields for 1 A m
    rivals: list[tuple[str, Patterns]]

    @classmethod
    def learn(cls, recording: Recording, bank: GaborBank) -> Model:
        """Learn the model from a recording that has a forward solution."""
        lead = recording.lead_field
        assert lead is not None
        axes = visible_orientations(lead.gain)[:, :, ::-1]  # the strongest first
        fields = axes.transpose(0, 2, 1) @ lead.gain.transpose(1, 2, 0)
        strengths = np.linalg.norm(fields, axis=(1, 2))
        if not strengths.any():
            raise ValueError(
                "No source of the forward solution gives a field. Check its trans and head model."
            )
        # What is left at a sphere's centre is rounding error.
        strengths[strengths < 1e-6 * strengths.max()] = np.inf
        fields = (fields / strengths[:, None, None]).astype(np.float32)
        training = Training(recording, bank)
        noise = training.noise()
        clusters = cluster_fields(fields, lead.positions, noise.broadband)
        training.drop_sources(Screen.make(clusters, noise.whiteners), _TRAINING_THRESHOLD)
        noise = training.noise()
        del training
        reasons, others = zip(*rival_fields(recording), strict=True)
        brain, *rivals = thread_map(
            lambda f: Patterns.make(f, noise.all_whiteners), (fields, *others)
        )
        screen = Screen.make(clusters, noise.whiteners)
        return cls(lead, noise, screen, brain, strengths, list(zip(reasons, rivals, strict=True)))

    def best_rival(self, filtered: np.ndarray, freqs: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Return the power and the name of each cell's strongest rival."""
        power = np.array([rival.best(filtered, freqs)[0] for _, rival in self.rivals])
        return power.max(axis=0), [self.rivals[i][0] for i in power.argmax(axis=0)]

    def broadband_filter(self, site: int, mix: np.ndarray) -> np.ndarray:
        """Return the weights that read a source in A m, given its orientation."""
        white = self._whitened_field(site, mix)
        return white @ self.noise.broadband / np.float32(white @ white * self.strengths[site])

    def moment_noise(self, site: int, mix: np.ndarray) -> float:
        """Return the RMS of that filter's output if the band's noise filled the spectrum."""
        white = self._whitened_field(site, mix)
        return float(1 / np.linalg.norm(white) / self.strengths[site])

    def _whitened_field(self, site: int, mix: np.ndarray) -> np.ndarray:
        return self.noise.broadband @ (mix / np.linalg.norm(mix) @ self.brain.fields[site])
