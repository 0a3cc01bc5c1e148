"""The scan's parameters, and the order of its steps."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from ...dsp._gabor import GaborBank, default_window_sd
from ...preprocessing._band import check_band
from ...preprocessing._recording import Recording
from .._base import Findings
from .._description import Criterion
from .._stages._grouping import overlaps_any
from .._stages._parameters import check_range
from ._activity import leave_out_swamped, note_busy_channels, note_busy_sources
from ._beats import note_beats
from ._candidates import bounds
from ._confidence import decide
from ._contacts import flag_faulty_contacts
from ._criteria import CRITERIA
from ._events import merge, tabulate
from ._foci import focus_targets, virtual_sensors
from ._frames import Seen
from ._levels import FOLLOW
from ._lines import find_lines, without_lines
from ._noise import ENOUGH
from ._on_channels import ChannelSearch, outvote
from ._on_sources import SourceSearch, Target
from ._patterns import Patterns
from ._sensitivity import describe_channels, describe_sources
from ._threshold import allow_for_estimate, find_threshold


@dataclass(frozen=True, kw_only=True)
class Scan:
    """The default method: a matched-filter scan over source, frequency and time.

    See :doc:`/methods/scan`.

    Parameters
    ----------
    band : tuple of float
        The frequencies searched, in Hz.
    false_alarms_per_min : float
        How many marks a minute background noise alone may give, over all sources or channels.
        The threshold follows from it.
    second_pass : bool
        Also look for weaker ripples at the foci that the first pass found. The passes share
        ``false_alarms_per_min`` equally. The second's events have ``second_pass`` set, and are
        no independent evidence of location. It needs a forward solution.
    window_sd : float | None
        The SD of the Gaussian window, in seconds. None gives 1.28 cycles of the band's low edge
        (16 ms at 80 Hz), and at least 8 ms.
    chunk_duration : float
        Seconds processed at a time. It sets the memory used, not the result.
    random_state : int
        The seed of the simulation from which the threshold is derived.
    """

    name: ClassVar[str] = "scan"
    criteria: ClassVar[tuple[Criterion, ...]] = CRITERIA
    band: tuple[float, float] = (80.0, 250.0)
    false_alarms_per_min: float = 0.1
    second_pass: bool = False
    window_sd: float | None = None
    chunk_duration: float = 40.0
    random_state: int = 0

    def __post_init__(self) -> None:
        low, _ = check_band(self.band)
        check_range(self, 1e-6, 100, "false_alarms_per_min")
        check_range(self, 0.5, 3600, "chunk_duration")
        if self.window_sd is not None:  # a shorter one holds too few cycles to have a frequency
            check_range(self, 0.9 / low, 8 / low, "window_sd")

    def find(self, recording: Recording) -> Findings:
        """Find the ripples of one recording.

        Parameters
        ----------
        recording : Recording
            The good samples, with the lead field if there is one.

        Returns
        -------
        findings : Findings
            The events and the sensors that saw them.
        """
        if self.second_pass and recording.fwd is None:
            raise ValueError("second_pass looks at foci in the brain. Pass fwd, or turn it off.")
        band = recording.fit_band(self.band)
        sd = self.window_sd or default_window_sd(band)
        bank = GaborBank.make(recording.sfreq, band, sd)
        if round(recording.duration, 1) < ENOUGH:
            remedy = "" if recording.fwd is None else ", so its covariance was shrunk"
            recording.note(
                f"Only {recording.duration:.1f} s of good data show the noise{remedy}. Weak "
                f"ripples may be missed, and the false-alarm rate is approximate. Use {ENOUGH:.0f} "
                "s or more."
            )
        find = self._on_channels if recording.fwd is None else self._on_sources
        return find(recording, bank, band, np.random.default_rng(self.random_state))

    def _on_channels(
        self,
        recording: Recording,
        bank: GaborBank,
        band: tuple[float, float],
        rng: np.random.Generator,
    ) -> Findings:
        lines, holders = find_lines(recording, band)
        rate = self.false_alarms_per_min
        search = ChannelSearch(without_lines(recording, lines), bank, band, rate, rng)
        seen = search.walk(search.look, self.chunk_duration)
        note_busy_channels(search, seen, lines, holders)
        outvote(seen.candidates, 4 * bank.hop)
        decide(recording, seen.candidates, search.threshold, rate)
        seen = leave_out_swamped(recording, seen, bank, search.threshold)
        is_suspect = flag_faulty_contacts(recording, seen.candidates)
        events = merge(seen.candidates, 2 * bank.hop, on_sources=False)
        note_beats(recording, events, recording.ch_names)
        return Findings(
            *tabulate(events, recording.ch_names, recording.ch_positions),
            band,
            sensors=describe_channels(search, seen).assign(suspect=is_suspect),
            details={"threshold": search.threshold, "window_sd": bank.sd},
        )

    def _on_sources(
        self,
        recording: Recording,
        bank: GaborBank,
        band: tuple[float, float],
        rng: np.random.Generator,
    ) -> Findings:
        rate = self.false_alarms_per_min / (2 if self.second_pass else 1)
        search = SourceSearch(recording, bank, band)
        model = search.model

        def threshold(patterns: Patterns) -> float:
            # The running level is a median over these frames and the screen's dimensions.
            count = bank.independent_frames(2 * FOLLOW, bank.hop) * model.screen.reducers.shape[2]
            exact = find_threshold(patterns, model.noise.whiteners, bank, rate, rng)
            # What a shrunk covariance misses shows only in each source's own few samples.
            own = bank.independent_frames(recording.duration * bank.sfreq / bank.hop, bank.hop)
            return allow_for_estimate(exact, 1 / (1.5 / count + model.noise.shrinkage / own))

        def walk(target: Target) -> Seen:
            seen = search.walk(partial(search.look, target=target), self.chunk_duration)
            decide(recording, seen.candidates, target.threshold, rate)
            return seen

        first = Target(model.brain, model.screen, threshold(model.brain))
        seen = walk(first)
        note_busy_sources(search, seen)
        seen = leave_out_swamped(recording, seen, bank, first.threshold)
        events, weaker = merge(seen.candidates, 2 * bank.hop, on_sources=True), []
        note_beats(recording, events, model.lead_field.names)
        details = {
            "threshold": first.threshold,
            "window_sd": bank.sd,
            "rank": len(model.noise.broadband),
        }
        if self.second_pass and (foci := focus_targets(model, events)):
            sites, patterns, screen = foci
            second = Target(patterns, screen, threshold(patterns), sites)
            details["second_pass_threshold"] = second.threshold
            found = merge(walk(second).candidates, 2 * bank.hop, on_sources=True)
            taken = overlaps_any(*bounds(found), *bounds(events))
            weaker = [e for e, is_taken in zip(found, taken, strict=True) if not is_taken]
            weaker = [event for event in weaker if not event.rejected]
        table, detections = tabulate(
            events + weaker, model.lead_field.names, model.lead_field.positions
        )
        table = table.assign(
            **{name: table.get(name, np.nan) for name in ("rival_power", "in_brain", "goodness")},
            second_pass=table.index >= len(events),
        )
        return Findings(
            table,
            detections,
            band,
            sensors=describe_sources(search, first.threshold),
            virtual_sensors=virtual_sensors(recording, model, events),
            details=details,
        )
