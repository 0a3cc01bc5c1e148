"""Write access to the fields of an Info that MNE locks."""

from contextlib import AbstractContextManager

import mne


def unlocked(info: mne.Info) -> AbstractContextManager[None]:
    """Return a context in which any key of ``info`` can be set."""
    return info._unlock()
