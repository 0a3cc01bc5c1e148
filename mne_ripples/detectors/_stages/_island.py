"""Tell whether a burst is an island in the time-frequency plane (Tamilia et al., 2021)."""

import numpy as np

from ...dsp._stockwell import Stockwell, find_spectral_peaks, peak_rows

# A tone's Stockwell power has fallen to 1% at this multiple of its frequency.
_SHORE = 1.5
_N_COLUMNS = 9  # of a burst's middle half: about one for each cycle, or more


class IslandTest:
    """Measures how far a burst's power falls below and above its spectral peak."""

    def __init__(self, sfreq: float, band: tuple[float, float], floor: float, top: float) -> None:
        self._band, self._floor = band, floor
        self.stockwell = Stockwell(sfreq, peak_rows(floor, max(min(2 * band[1], top), band[1])))

    def ratios(
        self, unfiltered: np.ndarray, rows: np.ndarray, peaks: np.ndarray, lengths: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the trough below each burst's peak and the spread beyond it, over that peak."""
        freqs, margin = self.stockwell.freqs, self.stockwell.margin
        samples = peaks[:, None] + np.outer(lengths, np.linspace(-0.25, 0.25, _N_COLUMNS))
        samples = np.rint(samples).astype(int).clip(margin, unfiltered.shape[1] - margin - 1)
        power = self.stockwell.power_at(unfiltered, rows.repeat(_N_COLUMNS), samples.ravel())
        power = power.reshape(len(freqs), len(rows), _N_COLUMNS).mean(axis=2)
        found = find_spectral_peaks(power, freqs, self._band, self._floor)
        # The windows shorten with frequency, so white noise is flat only in power per hertz.
        density, relative = power / freqs[:, None], freqs[:, None] / freqs[found.peak]
        above = relative > _SHORE
        below = (relative < 1 / _SHORE) & (freqs >= self._band[0])[:, None]
        beyond = np.where(above.any(axis=0), above, below)  # slow sampling leaves nothing above
        level = np.sum(density * beyond, axis=0) / np.maximum(beyond.sum(axis=0), 1)
        return found.trough_ratio, level / (density[found.peak, np.arange(len(rows))] + 1e-30)
