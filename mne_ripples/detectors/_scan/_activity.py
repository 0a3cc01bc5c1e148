"""Activity too lasting to measure ripples in: muscle everywhere, or a seizure in one place."""

from __future__ import annotations

import numpy as np

from ...dsp._clusters import FOCUS_RADIUS, find_clusters
from ...dsp._gabor import GaborBank
from ...dsp._runs import find_runs, label_runs, merge_runs
from ...preprocessing._channels import list_names
from ...preprocessing._recording import Recording
from ...preprocessing._spans import in_spans, subtract_spans
from .._stages._grouping import overlaps_any
from ._candidates import Candidate, bounds
from ._frames import TICK, Seen
from ._levels import FOLLOW
from ._lines import find_lines, is_mains
from ._on_channels import FEWEST_CHANNELS, ChannelSearch
from ._on_sources import SourceSearch

SWAMPED = "muscle or movement"
# Times the noise power of the quietest quarter of the time. Ripples must then be twice as large
# to be found, so that a rate over such time would mislead.
_SWAMPING = 4.0
# Jaws and faces move about twice a second. A train of such bursts has pauses under 1 s, lasts
# over 2 s, and is present in 40% of its ticks, so that a few twitches or a heartbeat are none.
_PAUSE, _TRAIN, _FILLED = 1.0, 2.0, 0.4
_STRONG = 3.0  # times the threshold; a train with no such burst is a resting muscle's
_RAISED = 10.0  # times one channel's quiet power; sleep and waking alone differ fourfold
_LASTING = 5.0  # s; half of the ten that define a seizure (Hirsch et al. 2021)
_RHYTHM = 4.0  # times the power that the neighbouring frequencies foretell


def leave_out_swamped(recording: Recording, seen: Seen, bank: GaborBank, threshold: float) -> Seen:
    """Take out the stretches in which most of the head is noisy, with all that was seen in them."""
    if recording.fwd is None and len(recording.ch_names) < FEWEST_CHANNELS:
        return seen
    reach = FOLLOW * bank.hop
    level = np.median(seen.levels / np.quantile(seen.levels, 0.25, axis=0), axis=1)
    # Muscle builds up and dies down, and the running level is late to show either.
    steady = seen.ticks[level > _SWAMPING, None] + [-reach, reach]
    noise = [c for c in seen.candidates if c.is_noise]
    starts, stops = np.vstack([steady, _trains(recording, noise, bank, threshold)]).T
    # A lull of a second or two, between two stretches or beside an end, is no rest.
    lull, ends = round(_TRAIN * bank.sfreq), recording.spans.ravel()
    starts, stops = np.r_[starts, ends], np.r_[stops, ends]
    labels = label_runs(0 * starts, starts, stops, lull)
    is_real = np.isin(labels, labels[: len(labels) - len(ends)])
    holes = np.column_stack(
        merge_runs(0 * starts[is_real], starts[is_real], stops[is_real], lull)[1:]
    )
    left = np.diff(subtract_spans(recording.spans, holes, reach)).sum() / recording.sfreq
    if not len(holes) or left < max(0.1 * recording.duration, 1.0):
        return seen
    lost = recording.duration - recording.leave_out(holes.clip(0), SWAMPED).duration
    recording.note(
        f"Left out {lost:.0f} s of {recording.duration:.0f} s, first at "
        f"{max(holes[0, 0], 0) / recording.sfreq:.0f} s, in which muscle, movement or a widespread "
        "seizure swamped the recording. Rates are counted over the rest.",
        quiet=lost < 0.1 * recording.duration,
    )
    is_out, kept = in_spans(bounds(seen.candidates)[0], holes), ~in_spans(seen.ticks, holes)
    candidates = [c for c, out in zip(seen.candidates, is_out, strict=True) if not out]
    return Seen(candidates, seen.ticks[kept], seen.levels[kept])


def _trains(
    recording: Recording, noise: list[Candidate], bank: GaborBank, threshold: float
) -> np.ndarray:
    """Return the stretches in which bursts of noise follow one another, as in chewing or talk."""
    starts, stops = bounds(noise)
    if recording.fwd is None:  # on channels, it must reach a good part of them at once
        slots = starts // (TICK * bank.hop)
        pairs = np.unique(np.c_[slots, [candidate.best.sensor for candidate in noise]], axis=0)
        reached = np.bincount(pairs[:, 0].astype(int), minlength=slots.max(initial=0) + 1)
        starts, stops = (at[reached[slots] > len(recording.ch_names) / 4] for at in (starts, stops))
    _, first, last = merge_runs(0 * starts, starts, stops, _PAUSE * bank.sfreq)
    slot = TICK * bank.hop
    filled = np.unique(starts // slot)
    counts = np.searchsorted(filled, last // slot, "right") - np.searchsorted(filled, first // slot)
    is_train = (last - first > _TRAIN * bank.sfreq) & (counts * slot > _FILLED * (last - first))
    is_train &= overlaps_any(
        first, last, *bounds([c for c in noise if c.power > _STRONG * threshold])
    )
    return np.c_[first, last][is_train] + np.array([-1, 1]) * round(_PAUSE / 3 * bank.sfreq)


def note_busy_channels(
    search: ChannelSearch, seen: Seen, lines: np.ndarray, holders: np.ndarray
) -> None:
    """Name the channels whose own activity has become their background."""
    recording, bank = search.recording, search.bank
    names, tick = np.array(recording.ch_names), TICK * bank.hop / bank.sfreq
    is_raised = seen.levels > _RAISED * np.quantile(seen.levels, 0.1, axis=0)
    if len(names) >= FEWEST_CHANNELS:  # what raises most channels is left out as swamping
        is_raised[
            np.mean(seen.levels > _SWAMPING * np.quantile(seen.levels, 0.25, axis=0), axis=1) >= 0.5
        ] = False
    rows, starts, stops = find_runs(is_raised.T, round(_LASTING / tick))
    if len(rows):
        longest = np.argmax(stops - starts)
        start, length = seen.ticks[starts[longest]] / bank.sfreq, (stops - starts)[longest] * tick
        _note_lasting(recording, list_names(names[np.unique(rows)]), start, length)
    excess = _over_neighbours(search.background, bank.freqs)
    if len(rows := np.flatnonzero(excess.max(axis=0) > _RHYTHM)):
        _note_rhythm(recording, list_names(names[rows]), bank.freqs[excess.max(axis=1).argmax()])
    # A machine reaches most channels, and the brain a few.
    is_local = ~is_mains(lines) & (holders.mean(axis=1) <= 1 / 3)
    is_local &= (lines >= search.band[0]) & (lines <= search.band[1])
    if is_local.any():
        _note_rhythm(recording, list_names(names[holders[is_local][0]]), lines[is_local][0])


def note_busy_sources(search: SourceSearch, seen: Seen) -> None:
    """Name the places whose own activity has become their background."""
    recording, bank, lead = search.recording, search.bank, search.model.lead_field

    def name(site: int) -> str:
        x, y, z = 1e3 * lead.positions[site]
        return f"{lead.names[site]} ({x:.0f}, {y:.0f}, {z:.0f} mm in the head frame)"

    noisy = [c.best for c in seen.candidates if c.is_noise and c.rejected != "muscle"]
    sites = np.array([detection.sensor for detection in noisy], int)
    seconds = np.array([detection.sample for detection in noisy]) // bank.sfreq
    places = find_clusters(lead.positions[sites], FOCUS_RADIUS, 2 * round(_LASTING))
    for place in range(places.max(initial=-1) + 1):
        counts = np.bincount(seconds[places == place].astype(int))
        _, starts, stops = find_runs(counts >= 2, round(_LASTING))
        if len(starts):
            longest, site = np.argmax(stops - starts), np.bincount(sites[places == place]).argmax()
            _note_lasting(recording, name(int(site)), starts[longest], (stops - starts)[longest])
    # Each source's noise variance, against what all sources have at that frequency.
    variance = np.sum(search.model.brain.roots[: len(bank.freqs)] ** 2, axis=(2, 3)) + 1e-30
    excess = _over_neighbours(variance / np.median(variance, axis=1, keepdims=True), bank.freqs)
    if excess.max() > _RHYTHM:
        lines = find_lines(recording, search.band)[0]
        away = np.abs(bank.freqs[:, None] - lines[is_mains(lines)]).min(axis=1, initial=np.inf)
        excess[away < 0.3 / bank.sd] = 0
        freq, site = np.unravel_index(excess.argmax(), excess.shape)
        if excess[freq, site] > _RHYTHM:
            _note_rhythm(recording, name(int(site)), bank.freqs[freq])


def _over_neighbours(power: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """Return (n_freqs, n) over the power law through the frequencies four bins to either side."""
    logs, places = np.log(power), np.log(freqs)
    rows = np.arange(len(freqs))
    below, above = np.maximum(rows - 4, 0), np.minimum(rows + 4, len(freqs) - 1)
    share = ((places - places[below]) / (places[above] - places[below]))[:, None]
    return np.exp(logs - (1 - share) * logs[below] - share * logs[above])


def _note_lasting(recording: Recording, where: str, start: float, length: float) -> None:
    recording.note(
        f"Fast activity at {where} did not cease for {length:.0f} s from {start:.0f} s on, as in a "
        "seizure or under tense muscle. Ripples cannot be counted during it, so the rate there is "
        "too low. Look at that stretch, and mark it BAD if it is a seizure."
    )


def _note_rhythm(recording: Recording, where: str, frequency: float) -> None:
    recording.note(
        f"A rhythm near {frequency:.0f} Hz fills much of the recording at {where}. It counts as "
        "background, and hides ripples there. Look at the trace: it may be a machine, or the most "
        "active tissue of all. If it is a seizure, mark that BAD and detect again."
    )
