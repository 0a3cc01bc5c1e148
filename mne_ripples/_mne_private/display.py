"""Check that a window can open, before Qt aborts the process for want of a display."""

import importlib


def require_window(what: str, *modules: str) -> None:
    """Raise an error that says what to do, unless Qt, ``modules`` and a display are there."""
    try:
        widgets = importlib.import_module("qtpy.QtWidgets")
        for module in modules:
            importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{what} needs Qt and MNE's viewers, which did not load ({error}). "
            'Install them with: pip install "mne-ripples[viz]"'
        ) from error
    from mne.viz.backends._utils import _display_is_valid

    if widgets.QApplication.instance() is None and not _display_is_valid():
        raise RuntimeError(
            f"{what} needs a display, and none was found. Run it on a desktop or over ssh -X, or "
            "make the HTML report, which needs none, with: mne_ripples report"
        )
