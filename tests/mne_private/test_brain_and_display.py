import mne

from mne_ripples._mne_private.brain import is_open, state_of
from mne_ripples.anatomy import get_template_subject


def test_display_check_has_not_moved(display):
    from mne.viz.backends._utils import _display_is_valid

    assert _display_is_valid()


def test_brain_members_have_not_moved(display):
    subject, subjects_dir = get_template_subject()
    brain = mne.viz.Brain(subject, subjects_dir=subjects_dir, offset=True, size=100, show=False)
    members = ("_cleaned", "_closed", "_subject", "_subjects_dir", "_surf", "_units", "geo")
    assert [name for name in members if not hasattr(brain, name)] == []
    assert state_of(brain) == (subject, str(subjects_dir), 1000, False)
    assert is_open(brain)
    brain.close()
    assert not is_open(brain)
