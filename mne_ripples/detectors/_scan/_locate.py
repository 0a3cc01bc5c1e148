"""Find where a fitted oscillation comes from, and which virtual sensors see it."""

from __future__ import annotations

import numpy as np

from ...dsp._oscillation import Oscillation
from ._frames import Candidate, Search, Sighting
from ._model import Model
from ._spread import Resolver, Source

_LEAST_FIT = 0.35  # of the power above noise that dipoles in the brain must explain
_PEAK = 0.015  # m around the best source, over which a position is averaged
# Head models are good to a few percent of a field's power, however strong the ripple.
_MODEL_ERROR = 0.02
_SPREAD_REACH = 0.05  # s beyond a ripple's peak in which further sources are sought


def locate(
    search: Search,
    model: Model,
    candidate: Candidate,
    found: Oscillation,
    spectra: np.ndarray,
    centre: int,
    threshold: float,
    at_focus: bool,
) -> None:
    """Replace a candidate's sightings, given all channels' spectra around sample ``centre``."""
    freq = int(np.abs(search.bank.freqs - found.frequency).argmin())
    whitener, positions = model.noise.whiteners[freq], model.lead_field.positions

    def read(probes: np.ndarray) -> np.ndarray:
        values = spectra @ probes
        return whitener @ np.c_[values.real, values.imag].astype(np.float32)

    white = read(search.fitter.probes(found, np.array([found.time]), found.sd))
    filtered = whitener.T @ white
    seen = model.brain.project(filtered, freq)
    power = model.brain.power(filtered.T[None], np.array([freq]))[0]
    site = candidate.sightings[0].sensor
    # A faint ripple on a spike cannot tell its own place, and takes the spike's.
    is_clear = not at_focus and power.max() > (threshold if found.nuisance else 0)
    site = int(power.argmax()) if is_clear else site
    (rival_power,), (rival,) = model.best_rival(filtered.T[None], np.array([freq]))
    candidate.details.update(p2=float(power[site]), r2=float(rival_power), nuis=found.nuisance, osc=found.power)
    if rival_power > max(power[site], threshold / 2):
        candidate.rejected = rival
        return

    bounds = search.bounds(centre, found.time, found.sd)
    position = _mean_position(power, site, positions) if is_clear else positions[site]
    mix = model.brain.roots[freq] @ seen
    size = found.amplitude / max(np.linalg.norm(mix[site]) / model.strengths[site], 1e-30)
    amplitudes = size * np.linalg.norm(mix, axis=(1, 2)) / model.strengths
    snrs = found.amplitude / found.noise * np.sqrt(power / power[site])
    own = [Sighting(site, *bounds, found.amplitude, snrs[site], position, mix[site])]
    explained = power[site]

    if is_clear and power[site] > 2 * threshold:
        reach = found.sd + _SPREAD_REACH * search.bank.sd / 0.016
        times = found.time + np.arange(-reach, reach, search.bank.sd / 8)
        probes = search.fitter.probes(found, times, 0.75 * search.bank.sd)
        basis, sizes, courses = np.linalg.svd(probes, full_matrices=False)
        keep = sizes > 0.4 * sizes[0]
        data = read(basis[:, keep] / np.sqrt(search.fitter.size / 2))
        sources = Resolver(model.brain, positions, whitener, freq).resolve(data, threshold)
        if len(sources) > 1:
            fields = np.column_stack([source.field for source in sources])
            real, imag = np.hsplit(np.linalg.lstsq(fields, data, rcond=None)[0], 2)
            envelopes = np.abs((real + 1j * imag) @ (sizes[keep, None] * courses[keep]))
            whole = np.abs(np.linalg.svd(white)[0][:, 0] @ read(probes)).max()
            own = []
            for source, envelope in zip(sources, envelopes, strict=True):
                snr = snrs[site] * envelope.max() / whole
                own.append(_own_sighting(search, model, freq, source, envelope, times, centre, snr, found))
            own.sort(key=lambda sighting: sighting.sample)
            explained = np.sum((np.linalg.qr(fields)[0].T @ white) ** 2)

    # Noise has an energy of 2 a dimension, and the whitener fits it only to about a tenth.
    excess = np.sum(white**2) - 2.2 * len(white) - 6 * np.sqrt(len(white))
    candidate.details["fit"] = float(explained / max(excess, explained))
    if explained < _LEAST_FIT * excess:
        candidate.rejected = "no dipole fits"
        return
    sites = [sighting.sensor for sighting in own]
    others = np.setdiff1d(np.flatnonzero(power > max(threshold, power[site] / 2)), sites)
    nearest = np.linalg.norm(positions[others, None] - positions[sites], axis=2).argmin(axis=1)
    candidate.sightings = own + [
        Sighting(i, own[k].sample, own[k].n_samples, amplitudes[i], snrs[i], None, mix[i])
        for i, k in zip(others, nearest, strict=True)
    ]


def _mean_position(power: np.ndarray, site: int, positions: np.ndarray) -> np.ndarray:
    """Return the mean of the sources near the best, each weighted by its likelihood."""
    near = np.linalg.norm(positions - positions[site], axis=1) < _PEAK
    weights = np.exp((power[near] - power[near].max()) / (2 + 2 * _MODEL_ERROR * power[site]))
    return weights @ positions[near] / weights.sum()


def _own_sighting(
    search: Search,
    model: Model,
    freq: int,
    source: Source,
    envelope: np.ndarray,
    times: np.ndarray,
    centre: int,
    snr: float,
    found: Oscillation,
) -> Sighting:
    """Describe one of several sources from its envelope."""
    # The envelope's upper half is least disturbed by noise and by the other sources.
    weights = np.maximum(envelope**2 - envelope.max() ** 2 / 4, 0)
    bounds = search.bounds(centre, weights @ times / weights.sum(), found.sd)
    whitener, root = model.noise.whiteners[freq], model.brain.roots[freq, source.site]
    mix = root @ root.T @ model.brain.fields[source.site] @ (whitener.T @ source.field)
    noise = model.moment_noise(source.site, mix) * np.sqrt(np.ptp(search.fitter.band) * 2 / search.bank.sfreq)
    position = _mean_position(source.power, source.site, model.lead_field.positions)
    return Sighting(source.site, *bounds, snr * noise, snr, position, snr * np.c_[mix, 0 * mix])
