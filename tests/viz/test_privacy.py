import pytest

from mne_ripples.report._privacy import hide_folders


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("/data/Smith, John/rest.fif is short.", "rest.fif is short."),
        ("See '/a/Dr. Doe/x.tsv' and /b/Doe.J/y.nii.gz.", "See 'x.tsv' and y.nii.gz."),
        (r"In C:\Users\Jane Doe\x.edf and \\nas\Doe\y.edf", "In x.edf and y.edf"),
        ("/a/x.fif has 3 fT/cm; use A/B or 1 / 2", "x.fif has 3 fT/cm; use A/B or 1 / 2"),
        ("No subject in /mri/Jane Doe. Check it.", "No subject in (a folder). Check it."),
        ("https://mne.tools/stable/ and 10/20", "https://mne.tools/stable/ and 10/20"),
    ],
)
def test_hide_folders(text, shown):
    assert hide_folders(text, ["/mri/Jane Doe"]) == shown
