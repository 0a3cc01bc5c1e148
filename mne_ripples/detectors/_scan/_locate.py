"""Find where an oscillation comes from, and which virtual sensors see it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...dsp._bursts import Bursts
from ._candidates import Detection
from ._frames import Search
from ._model import Model
from ._muscle import misfit
from ._spread import Resolver, Source

_PEAK = 0.015  # m around the best source, over which a position is averaged
_CONFIDENCE = 7.8  # the 95th percentile of chi-square with three degrees of freedom
_SPREAD_REACH = 3.0  # window SDs (50 ms) beyond a ripple's own, in which it may start or go on


class Field:
    """The whitened field of one oscillation, without the moments at which a spike towers over it.

    ``spectra`` are all channels' around sample ``centre``, at a noise level of 1.
    """

    def __init__(
        self, search: Search, model: Model, burst: Bursts, spectra: np.ndarray, centre: int
    ) -> None:
        self._search, self._model, self._burst, self._centre = search, model, burst, centre
        nearest = np.abs(search.bank.freqs - burst.frequency).argmin()
        self._freq = model.noise.wide[nearest]
        self._whitener = model.noise.all_whiteners[self._freq]
        self._spectra = spectra / np.sqrt(model.noise.wide_levels[nearest])
        self._positions = model.lead_field.positions
        self._white = self._read(
            search.waveform.finder.probes(burst, np.array([burst.time]), float(burst.sd))
        )
        self._filtered = self._whitener.T @ self._white
        cell = self._filtered.T[None], np.array([self._freq])
        self.power = model.brain.power(*cell)[0]
        (self.artefact_power,), (self.artefact,) = model.best_artefact(*cell)
        self._explained = float(self.power.max())

    @property
    def goodness_of_fit(self) -> float:
        """The share of the power above noise that the sources found so far explain."""
        # Noise has an energy of 2 a dimension, and the whitener fits it only to about a tenth.
        excess = np.sum(self._white**2) - 2.2 * len(self._white) - 6 * np.sqrt(len(self._white))
        return float(self._explained / max(excess, self._explained))

    def detections(
        self, site: int, amplitude: float, threshold: float, *, is_free: bool
    ) -> list[Detection]:
        """Return the sources, the earliest first, and then the sensors that fit about as well.

        ``amplitude`` is the burst's, in A m. Unless ``is_free``, the one source is ``site``, known
        from other evidence.
        """
        burst, power, positions = self._burst, self.power, self._positions
        brain, strengths = self._model.brain, self._model.strengths
        moments = brain.roots[self._freq] @ brain.project(self._filtered, self._freq)
        sizes = np.linalg.norm(moments, axis=(1, 2)) / strengths
        amplitudes = amplitude * sizes / max(sizes[site], 1e-30)
        snrs = burst.amplitude / burst.noise * np.sqrt(power / power[site])
        sources = []
        if is_free and power[site] > 2 * threshold:  # else no two parts could both stand out
            sources = self._successive(threshold, snrs[site])
        if not sources:
            bounds = self._search.bounds(self._centre, float(burst.start), float(burst.stop))
            position = self._mean_position(power, site) if is_free else positions[site]
            one = Detection(site, *bounds, amplitude, snrs[site], position, moments[site])
            # Where the place was given, only the fields' likeness to it counts.
            sources = [(one, power if is_free else self._likeness(site, moments[site]))]
        seen = {source.sensor: source for source, _ in sources}
        for source, fits in sources:
            for i in np.flatnonzero(misfit(fits[source.sensor], fits) < _CONFIDENCE).tolist():
                share = np.sqrt(fits[i] / fits[source.sensor])
                leak = replace(source, sensor=i, position=None, moments=moments[i])
                size = min(amplitudes[i] / max(amplitudes[source.sensor], 1e-30), 10.0)
                seen.setdefault(
                    i, replace(leak, snr=source.snr * share, amplitude=source.amplitude * size)
                )
        return list(seen.values())

    def _likeness(self, site: int, moments: np.ndarray) -> np.ndarray:
        """Return the power that every site would have if the field came from ``site`` alone."""
        field = self._whitener @ (self._model.brain.fields[site].T @ moments)
        return self._model.brain.power((field.T @ self._whitener)[None], np.array([self._freq]))[0]

    def _read(self, probes: np.ndarray) -> np.ndarray:
        values = self._spectra @ probes
        return self._whitener @ np.c_[values.real, values.imag].astype(np.float32)

    def _mean_position(self, power: np.ndarray, site: int) -> np.ndarray:
        """Return the mean of the sources near the best, each weighted by its likelihood."""
        near = np.linalg.norm(self._positions - self._positions[site], axis=1) < _PEAK
        weights = np.exp(-misfit(power[site], power[near]) / 2)
        return weights @ self._positions[near] / weights.sum()

    def _successive(self, threshold: float, snr: float) -> list[tuple[Detection, np.ndarray]]:
        """Return several sources in order of onset, each with its ``Source.power``, or none."""
        burst, sd = self._burst, self._search.bank.sd
        reach = (burst.stop - burst.start) / 4 + _SPREAD_REACH * sd
        times = (burst.start + burst.stop) / 2 + np.arange(-reach, reach, sd / 8)
        probes = self._search.waveform.finder.probes(burst, times, 0.75 * sd)
        # The probes overlap; their leading directions hold the same signal with white noise.
        unit = np.linalg.norm(probes[:, 0])
        basis, sizes, courses = np.linalg.svd(probes / unit, full_matrices=False)
        keep = sizes > 0.4 * sizes[0]
        data = self._read(basis[:, keep] * unit)
        resolver = Resolver(self._model.brain, self._positions, self._whitener, self._freq)
        sources = resolver.resolve(data, threshold)
        if len(sources) == 1:
            return []
        fields = np.column_stack([source.field for source in sources])
        self._explained = float(np.sum((np.linalg.qr(fields)[0].T @ self._white) ** 2))
        # The first row is the ripple as one source, whose SNR is known.
        whole = np.linalg.svd(self._white, full_matrices=False)[0][:, 0] @ data
        real, imag = np.hsplit(np.vstack([whole, np.linalg.lstsq(fields, data, rcond=None)[0]]), 2)
        envelopes = np.abs((real + 1j * imag) @ (sizes[keep, None] * courses[keep]))
        envelopes *= snr / envelopes[0].max()
        own = [
            (self._describe(source, envelope, times), source.power)
            for source, envelope in zip(sources, envelopes[1:], strict=True)
        ]
        return sorted(own, key=lambda pair: pair[0].sample)

    def _describe(self, source: Source, envelope: np.ndarray, times: np.ndarray) -> Detection:
        """Describe one of several sources from its envelope, in units of SNR."""
        search, brain, site = self._search, self._model.brain, source.site
        # The envelope's upper half is least disturbed by noise and by the other sources.
        weights = np.maximum(envelope**2 - envelope.max() ** 2 / 4, 0)
        middle, half = weights @ times / weights.sum(), (self._burst.stop - self._burst.start) / 2
        bounds = search.bounds(self._centre, middle - half, middle + half)
        root = brain.roots[self._freq, site]
        orientation = root @ root.T @ brain.fields[site] @ (self._whitener.T @ source.field)
        share = 2 * np.ptp(search.band) / search.bank.sfreq
        snr = float(envelope.max())
        amplitude = (
            snr * self._model.filters(np.array([site]), orientation[None])[1][0] * np.sqrt(share)
        )
        position = self._mean_position(source.power, site)
        return Detection(site, *bounds, amplitude, snr, position, orientation[:, None])
