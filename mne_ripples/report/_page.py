"""Add text and figures to an mne.Report."""

import base64
import io
from dataclasses import dataclass
from html import escape

import matplotlib.pyplot as plt
import mne
from matplotlib.figure import Figure


@dataclass(frozen=True)
class Page:
    """A report whose additions all carry one tag."""

    report: mne.Report

    def html(self, title: str, html: str, section: str | None = None) -> None:
        """Add HTML in which the user's text is already escaped."""
        self.report.add_html(html, title, section=section, tags=("ripples",))

    def figure(self, title: str, figure: Figure, caption: str, section: str | None = None) -> None:
        """Add a figure and close it."""
        # Report.add_figure shears a wide figure whose scaled width is not a whole number of pixels.
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=100)
        plt.close(figure)
        self.html(
            title,
            f'<figure class="text-center"><img class="img-fluid" alt="{escape(title)}" '
            f'src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'
            f'<figcaption class="figure-caption">{escape(caption)}</figcaption></figure>',
            section,
        )
