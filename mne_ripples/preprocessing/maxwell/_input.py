"""A recording checked and made ready for the steps of xSSS."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans, invert_transform

from ..._log import logger, warn
from ..._mne_private.info import unlocked
from ..._mne_private.maxwell import SSSBasis, make_sss_basis
from ._coils import coils_running, read_without_coils, recorded_coil_freqs
from ._history import find_sss_record, read_stored_operator
from ._interference import Interference, Subspaces, find_interference
from ._movement import Movement, read_movement
from ._sensors import meg_info, unit_weights
from ._timeline import Timeline, read_timeline

Calibration = str | os.PathLike | dict | bool | None
BUFFER = 10.0  # s, the paper's
_REDUNDANCY = 1.25  # sensors per harmonic; with fewer, the others cannot check a sensor
_SHORTEST = 0.25  # s
_SAMPLED = 8  # buffers from which steady properties are estimated


@dataclass(frozen=True, eq=False)
class Input:
    """The MEG sensors of a recording. Data and bases have a row per sensor in ``names``."""

    raw: mne.io.BaseRaw
    info: mne.Info  # all MEG sensors
    names: list[str]  # those in use
    settings: dict[str, Any]  # of the basis
    harmonics: SSSBasis
    timeline: Timeline
    movement: Movement | None
    st_duration: float | None
    st_correlation: float
    coil_freqs: np.ndarray

    def __post_init__(self) -> None:
        _check_count(len(self.names), self.settings)

    def without(self, names: Sequence[str]) -> "Input":
        """Return the same input with fewer sensors in use."""
        return replace(self, names=[name for name in self.names if name not in names])

    @cached_property
    def rows(self) -> np.ndarray:
        """Where the sensors in use are in ``info``."""
        return np.array([self.info.ch_names.index(name) for name in self.names])

    @cached_property
    def weights(self) -> np.ndarray:
        """The factors by which data and bases differ from SI units."""
        return 1e12 * unit_weights(self.info)[self.rows]

    @cached_property
    def kinds(self) -> np.ndarray:
        """A label that magnetometers share, and another for planar gradiometers."""
        return np.array([self.info["chs"][row]["unit"] for row in self.rows])

    @property
    def n_internal(self) -> int:
        """The number of internal harmonics."""
        return self.harmonics.ideal.shape[1]

    @property
    def buffer(self) -> int:
        """The samples in a buffer."""
        return round((self.st_duration or BUFFER) * self.info["sfreq"])

    def basis_at(self, dev_head_t: Any) -> np.ndarray:
        """Return the harmonics as the sensors measure them with the head at this position."""
        return self.harmonics.measured(dev_head_t)[self.rows] * self.weights[:, None]

    @cached_property
    def basis(self) -> np.ndarray:
        """The harmonics at the usual head position."""
        return self.basis_at(self.movement.central() if self.movement else self.info["dev_head_t"])

    def pieces(self, sample: bool = False) -> list[tuple[int, int]]:
        """Return the good time in buffers: all of them, or a few spread over the recording."""
        pieces = self.timeline.good_pieces(self.buffer, round(_SHORTEST * self.info["sfreq"]))
        if not pieces:
            raise ValueError(
                f"The recording has no {_SHORTEST} s on end that are outside BAD annotations and "
                "neither flat nor NaN. Check its annotations, or pass a longer recording."
            )
        if not sample:
            return pieces
        ends = np.cumsum(np.diff(pieces))
        chosen = np.searchsorted(ends, (np.arange(_SAMPLED) + 0.5) / _SAMPLED * ends[-1])
        return [pieces[index] for index in np.unique(chosen)]

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return samples of one segment after cross-talk correction and step 1."""
        segments = self.timeline.segments
        segment = segments[np.searchsorted(segments[:, 1], start, "right")]
        sfreq = self.info["sfreq"]
        return read_without_coils(self._read, segment, start, stop, self.coil_freqs, sfreq)

    def interference(self, data: np.ndarray, lone: str) -> tuple[Interference, np.ndarray]:
        """Return what step 2 subtracts from a buffer, and the covariance of what is left."""
        mean = data.mean(axis=1)
        centred = data - mean[:, None]
        cov = centred @ centred.T / data.shape[1]
        # With fewer independent samples than this, noise alone reaches a correlation of 0.8.
        n_independent = data.shape[1] * min(1, 2 * self.info["lowpass"] / self.info["sfreq"])
        if self.st_duration is None or n_independent < 2 * len(data):
            return Interference(cov[:, :0].copy(), cov[:0].copy(), mean), cov
        patterns, filters = find_interference(cov, self._spaces, self.st_correlation, lone=lone)
        cov = cov - patterns @ (filters @ cov)
        return Interference(patterns, filters, mean), cov - (cov @ filters.T) @ patterns.T

    @cached_property
    def _spaces(self) -> Subspaces:
        return Subspaces(self.basis, self.n_internal)

    @cached_property
    def _cross_talk(self) -> Any:
        matrix = self.harmonics.cross_talk
        return None if matrix is None else matrix[self.rows][:, self.rows].tocsr()

    def _read(self, start: int, stop: int) -> np.ndarray:
        data = self.raw.get_data(self.names, start, stop, verbose=False)
        if self._cross_talk is not None:
            data = self._cross_talk @ data
        return data * self.weights[:, None]


def prepare(
    raw: mne.io.BaseRaw,
    *,
    origin: str | Sequence[float],
    coord_frame: str,
    head_pos: Any,
    coil_freqs: Sequence[float] | None,
    st_duration: float | None,
    st_correlation: float,
    regularize: str | None = None,
    bads: Sequence[str] = (),
    **settings: Any,
) -> Input:
    """Check the arguments that xSSS and the search for faults share, and read the timeline."""
    _check_raw(raw)
    _check_numbers(st_duration, st_correlation, settings)
    info = meg_info(raw.info)
    if strangers := [name for name in bads if name not in info.ch_names]:
        raise ValueError(f"bads has {strangers}, which are not MEG channels of the recording.")
    names = [name for name in info.ch_names if name not in [*raw.info["bads"], *bads]]
    _check_count(len(names), settings)
    freqs = _check_coil_freqs(coil_freqs, raw.info)
    frame = _check_frame(coord_frame, info, head_pos is not None)
    settings |= {"coord_frame": frame, "origin": _find_origin(origin, frame, info)}
    movement = None if head_pos is None else read_movement(head_pos, raw)
    with mne.use_log_level("error"):  # as maxwell_filter does
        mne.channels.fix_mag_coil_types(info, use_cal=True)
    timeline = read_timeline(raw, names)
    names = [name for name in names if name not in timeline.broken]
    _check_count(len(names), settings)
    for name, reason in timeline.broken.items():
        logger.info(f"{name} is at times {reason}, and is left out")
    for_basis = info.copy()
    with unlocked(for_basis):
        for_basis.update(comps=[], bads=[name for name in info.ch_names if name not in names])
    harmonics = make_sss_basis(for_basis, regularize, **settings)
    ready = Input(
        raw, info, names, settings, harmonics, timeline, movement, st_duration, st_correlation,
        np.empty(0),
    )  # fmt: skip
    if coil_freqs is None and len(freqs):
        pieces = ready.pieces(sample=True)
        running = [coils_running(ready.read(*piece), info["sfreq"], freqs) for piece in pieces]
        freqs = freqs[np.any(running, axis=0)]
    logger.info(f"Head-position coils: {', '.join(f'{f:g} Hz' for f in freqs) or 'none'}")
    return replace(ready, coil_freqs=freqs)


def device_origin(settings: dict[str, Any], info: mne.Info) -> np.ndarray:
    """Return the origin of the expansion in the device frame."""
    if settings["coord_frame"] == "meg":
        return settings["origin"]
    return apply_trans(invert_transform(info["dev_head_t"]), settings["origin"])


def _check_raw(raw: mne.io.BaseRaw) -> None:
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"raw must be an mne.io.Raw, but is a {type(raw).__name__}.")
    meg = {raw.ch_names[i] for i in mne.pick_types(raw.info, meg=True, ref_meg=False, exclude=())}
    if not meg:
        raise ValueError("xSSS needs MEG channels, and the recording has none. Leave xSSS out.")
    if find_sss_record(raw.info) or read_stored_operator(raw.info):
        raise ValueError(
            "The recording has already been Maxwell-filtered, so its sensors can no longer check "
            "each other. Pass the unfiltered recording, or find ripples in this one without xSSS."
        )
    if raw.compensation_grade:
        raise ValueError(
            f"xSSS needs compensation grade 0, but the recording has {raw.compensation_grade}. "
            "Call raw.apply_gradient_compensation(0) first."
        )
    for proj in raw.info["projs"]:
        if proj["active"] and meg.intersection(proj["data"]["col_names"]):
            raise ValueError(
                f"The projector {proj['desc']!r} has been applied to the MEG channels, so they "
                "no longer hold a magnetic field. Read the recording again without apply_proj()."
            )


def _check_numbers(st_duration: float | None, st_correlation: float, settings: dict) -> None:
    if st_duration is not None and not _SHORTEST <= st_duration < np.inf:
        raise ValueError(
            f"st_duration is {st_duration}, but must be at least {_SHORTEST} s, or None to "
            "leave nearby interference in."
        )
    if not 0 < st_correlation <= 1:
        raise ValueError(f"st_correlation is {st_correlation}, but must be above 0 and at most 1.")
    for name, least in (("int_order", 2), ("ext_order", 0)):
        if not isinstance(settings[name], int | np.integer) or settings[name] < least:
            raise ValueError(f"{name} is {settings[name]!r}, but must be an integer >= {least}.")


def _check_count(n_sensors: int, settings: dict) -> None:
    n_harmonics = (settings["int_order"] + 1) ** 2 + (settings["ext_order"] + 1) ** 2 - 2
    if n_sensors < (needed := int(np.ceil(_REDUNDANCY * n_harmonics))):
        raise ValueError(
            f"The recording has too few sensors for xSSS: {n_sensors} good MEG channels, where "
            f"{n_harmonics} harmonics need {needed}. Pass all MEG channels, lower int_order, or "
            "find ripples without xSSS."
        )


def _check_coil_freqs(coil_freqs: Sequence[float] | None, info: mne.Info) -> np.ndarray:
    if coil_freqs is None:
        return recorded_coil_freqs(info)
    freqs = np.unique(np.asarray(coil_freqs, float))
    if not np.all((freqs > 0) & (freqs < info["sfreq"] / 2)):
        raise ValueError(
            f"coil_freqs is {freqs.tolist()}, but must lie between 0 and {info['sfreq'] / 2:g} Hz, "
            "half the sampling rate."
        )
    return freqs


def _check_frame(coord_frame: str, info: mne.Info, moving: bool) -> str:
    if coord_frame not in ("auto", "head", "meg"):
        raise ValueError(f"coord_frame is {coord_frame!r}, but must be 'auto', 'head' or 'meg'.")
    if info["dev_head_t"] is None and (coord_frame == "head" or moving):
        raise ValueError(
            "The head frame needs info['dev_head_t'], which is None. For an empty room, pass "
            "coord_frame='meg' and no head_pos."
        )
    if moving and coord_frame == "meg":
        raise ValueError("head_pos needs coord_frame='head', but it is 'meg'.")
    return "meg" if info["dev_head_t"] is None or coord_frame == "meg" else "head"


def _find_origin(origin: str | Sequence[float], frame: str, info: mne.Info) -> np.ndarray:
    sensors = np.array([ch["loc"][:3] for ch in info["chs"]])
    if not np.isfinite(sensors).all():
        raise ValueError("Some MEG channels have no position, which xSSS needs. Drop them.")
    if frame == "head":
        sensors = apply_trans(info["dev_head_t"], sensors)
    fit = np.linalg.lstsq(np.c_[2 * sensors, np.ones(len(sensors))], np.sum(sensors**2, axis=1))
    point = centre = fit[0][:3]
    if not isinstance(origin, str):
        point = np.array(origin, float)
    elif origin != "auto":
        raise ValueError(f"origin is {origin!r}, but must be 'auto' or three numbers in metres.")
    elif frame == "head":
        try:
            point = mne.bem.fit_sphere_to_headshape(info, units="m", verbose=False)[1]
        except (RuntimeError, ValueError):
            warn(
                "The recording has no digitized head shape, so the origin of xSSS is the centre "
                "of the sensor array. Pass origin= if the head was far from there."
            )
    if point.shape != (3,) or not np.linalg.norm(point - centre) < 0.07:
        raise ValueError(
            f"The origin {point.round(3).tolist()} is not near the centre of the sensor array, "
            f"{centre.round(3).tolist()} in the {frame} frame. Pass origin= as three numbers in "
            "metres, and check info['dev_head_t']."
        )
    return point
