"""The figures of a result, as methods. They import their libraries only when called."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne.io import BaseRaw
    from mne.viz import Brain


class Plottable:
    """The plot methods of :class:`mne_ripples.Ripples`."""

    def plot_brain(self, **kwargs: Any) -> Brain:
        """Show the rates and events on a 3D brain.

        Parameters
        ----------
        **kwargs
            As for :func:`mne_ripples.viz.plot_brain`.

        Returns
        -------
        brain : mne.viz.Brain
            The viewer.
        """
        return _draw("plot_brain", self, **kwargs)

    def plot_slices(self, **kwargs: Any) -> Figure:
        """Show the rates on axial MRI slices.

        Parameters
        ----------
        **kwargs
            As for :func:`mne_ripples.viz.plot_slices`.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        return _draw("plot_slices", self, **kwargs)

    def plot_coverage(self, **kwargs: Any) -> Figure:
        """Show where the virtual sensors lie on the MRI.

        Parameters
        ----------
        **kwargs
            As for :func:`mne_ripples.viz.plot_coverage`.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        return _draw("plot_coverage", self, **kwargs)

    def plot_event(
        self, raw: BaseRaw, event: int | Sequence[int] | None = None, **kwargs: Any
    ) -> Figure:
        """Show one event with the tests that it went through.

        Parameters
        ----------
        raw : mne.io.Raw
            The recording, as it was analysed.
        event : int | list of int | None
            The id of the event, or several to show side by side. None takes the clearest.
        **kwargs
            As for :func:`mne_ripples.viz.plot_event`.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        return _draw("plot_event", self, raw, event, **kwargs)

    def plot_timeline(self, **kwargs: Any) -> Figure:
        """Show when the ripples occurred.

        Parameters
        ----------
        **kwargs
            As for :func:`mne_ripples.viz.plot_timeline`.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        return _draw("plot_timeline", self, **kwargs)

    def plot_rates(self, **kwargs: Any) -> Figure:
        """Show the rate of each sensor.

        Parameters
        ----------
        **kwargs
            As for :func:`mne_ripples.viz.plot_rates`.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        return _draw("plot_rates", self, **kwargs)

    def plot_topomap(self, raw: BaseRaw | None = None, **kwargs: Any) -> Figure:
        """Show the rates on a map of the physical sensors.

        Parameters
        ----------
        raw : mne.io.Raw | None
            The recording, which a result on virtual sensors needs.
        **kwargs
            As for :func:`mne_ripples.viz.plot_topomap`.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        return _draw("plot_topomap", self, raw, **kwargs)


def _draw(name: str, /, *args: Any, **kwargs: Any) -> Any:
    from .. import viz

    return getattr(viz, name)(*args, **kwargs)
