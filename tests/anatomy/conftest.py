from types import SimpleNamespace

import mne
import pytest


@pytest.fixture(scope="session")
def sample(data_path):
    root = data_path / "mne-testing-data"
    trans = mne.read_trans(root / "MEG/sample/sample_audvis_trunc-trans.fif")
    return SimpleNamespace(
        root=root,
        subjects_dir=root / "subjects",
        mri_to_head=mne.transforms.invert_transform(trans),
    )
