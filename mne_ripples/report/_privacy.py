"""Keep folders out of reports: their names often name the patient."""

import re
from collections.abc import Iterable

_ROOT = r"(?:~?/|[A-Za-z]:[/\\]|\\\\)"
# A folder's name may hold spaces, but not the end of a file's name or of a clause.
_FOLDER = r"(?! )(?:(?!\.[a-z0-9]{2,}[ ,)]|[:;] |\. \w+ \w+ \w+ | ['\"(]?/)[^/\\\n]){0,100}[/\\]"
_FOLDERS = re.compile(rf"(?<![^\s'\"(\[=]){_ROOT}(?:{_FOLDER})+")


def hide_folders(text: str, folders: Iterable[str] = ()) -> str:
    """Cut each full path in a text down to its last name, and these ``folders`` to nothing."""
    for folder in sorted(set(folders), key=len, reverse=True):
        if re.match(_ROOT, folder) and len(folder := folder.rstrip("/\\")) > 2:
            text = re.sub(rf"(?<![\w/\\]){re.escape(folder)}(?![\w/\\-])", "(a folder)", text)
    return _FOLDERS.sub("", text)
