"""Fill the HTML templates of a subpackage."""

from functools import cache

import jinja2

from ._words import readable


def render(package: str, template: str, /, **data: object) -> str:
    """Fill ``<package>/templates/<template>.html.jinja``. All text in ``data`` is escaped."""
    return readable(_environment(package).get_template(f"{template}.html.jinja").render(data))


@cache
def _environment(package: str) -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("mne_ripples", f"{package}/templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
