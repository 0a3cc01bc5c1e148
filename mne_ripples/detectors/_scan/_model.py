"""Everything that the scan over sources prepares before it walks the recording."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._parallel import thread_map
from ...dsp._gabor import GaborBank
from ...preprocessing._lead_field import LeadField
from ...preprocessing._recording import Recording
from ...virtual_sensors._beamformer import visible_orientations
from ._artefacts import artefact_fields
from ._noise import Noise, Training
from ._patterns import Patterns
from ._screen import Screen, cluster_fields

_MOST_ROUNDS = 4  # of learning the noise; a quiet recording needs one, and a busy one two or three


@dataclass(frozen=True)
class Model:
    """The noise, the brain's sources and the artefact models, for one recording and band."""

    lead_field: LeadField
    noise: Noise
    screen: Screen
    brain: Patterns
    strengths: np.ndarray  # (n_sources,): the size of brain.fields for 1 A m
    artefacts: list[tuple[str, Patterns]]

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
        screen = Screen.make(clusters, noise.whiteners)
        for _ in range(_MOST_ROUNDS):
            was_hidden = training.drop_sources(screen)
            noise = training.noise()
            screen = Screen.make(clusters, noise.whiteners)
            if not was_hidden:
                break
        del training
        reasons, others = zip(*artefact_fields(recording), strict=True)
        brain, *artefacts = thread_map(
            lambda f: Patterns.make(f, noise.all_whiteners), (fields, *others)
        )
        named = list(zip(reasons, artefacts, strict=True))
        return cls(lead, noise, screen, brain, strengths, named)

    def best_artefact(
        self, filtered: np.ndarray, freqs: np.ndarray
    ) -> tuple[np.ndarray, list[str]]:
        """Return the power and the name of the artefact model that fits each cell best."""
        power = np.array([patterns.best(filtered, freqs)[0] for _, patterns in self.artefacts])
        return power.max(axis=0), [self.artefacts[i][0] for i in power.argmax(axis=0)]

    def filters(self, sites: np.ndarray, orientations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return broadband filters whose noise reads 1, and the moment in A m for which they do.

        These are minimum-variance beamformers (Van Veen et al. 1997), scaled to unit noise.
        """
        size = np.linalg.norm(orientations, axis=1, keepdims=True)
        fields = (orientations / np.maximum(size, 1e-30))[:, None] @ self.brain.fields[sites]
        white = fields[:, 0] @ self.noise.broadband.T
        size = np.linalg.norm(white, axis=1)
        inverse = np.divide(1, size, np.zeros_like(size), where=size > 0)
        return inverse[:, None] * white @ self.noise.broadband, inverse / self.strengths[sites]
