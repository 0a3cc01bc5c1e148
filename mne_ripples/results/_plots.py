"""The figures of a result, as methods. They import their libraries only when called."""

from typing import Any


class Plottable:
    """The plot methods of :class:`mne_ripples.Ripples`."""

    def plot_brain(self, *args: Any, **kwargs: Any) -> Any:
        """Show the rates and events on a 3D brain.

        Parameters
        ----------
        *args, **kwargs
            As for :func:`mne_ripples.viz.plot_brain`.

        Returns
        -------
        brain : mne.viz.Brain
            The viewer.
        """
        return _draw("plot_brain", self, *args, **kwargs)

    def plot_slices(self, *args: Any, **kwargs: Any) -> Any:
        """Show the rates on axial MRI slices.

        Parameters
        ----------
        *args, **kwargs
            As for :func:`mne_ripples.viz.plot_slices`.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        return _draw("plot_slices", self, *args, **kwargs)

    def plot_coverage(self, *args: Any, **kwargs: Any) -> Any:
        """Show where the virtual sensors lie on the MRI.

        Parameters
        ----------
        *args, **kwargs
            As for :func:`mne_ripples.viz.plot_coverage`.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        return _draw("plot_coverage", self, *args, **kwargs)

    def plot_event(self, *args: Any, **kwargs: Any) -> Any:
        """Show one event with the tests that it went through.

        Parameters
        ----------
        *args, **kwargs
            As for :func:`mne_ripples.viz.plot_event`.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        return _draw("plot_event", self, *args, **kwargs)

    def plot_timeline(self, *args: Any, **kwargs: Any) -> Any:
        """Show when the ripples occurred.

        Parameters
        ----------
        *args, **kwargs
            As for :func:`mne_ripples.viz.plot_timeline`.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        return _draw("plot_timeline", self, *args, **kwargs)

    def plot_rates(self, *args: Any, **kwargs: Any) -> Any:
        """Show the rate of each sensor.

        Parameters
        ----------
        *args, **kwargs
            As for :func:`mne_ripples.viz.plot_rates`.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        return _draw("plot_rates", self, *args, **kwargs)

    def plot_topomap(self, *args: Any, **kwargs: Any) -> Any:
        """Show the rates on a map of the physical sensors.

        Parameters
        ----------
        *args, **kwargs
            As for :func:`mne_ripples.viz.plot_topomap`.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        return _draw("plot_topomap", self, *args, **kwargs)


def _draw(name: str, /, *args: Any, **kwargs: Any) -> Any:
    from .. import viz

    return getattr(viz, name)(*args, **kwargs)
