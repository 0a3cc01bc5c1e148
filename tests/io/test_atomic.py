import errno

import pytest

from mne_ripples.io._atomic import atomic_write


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "full")])
def test_a_failed_write_leaves_the_earlier_file(tmp_path, error):
    target = tmp_path / "result.txt"
    target.write_text("earlier")
    with pytest.raises(type(error)) as caught, atomic_write(target, overwrite=True) as scratch:
        scratch.write_text("half")
        raise error
    assert isinstance(error, KeyboardInterrupt) or "No space left" in str(caught.value)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_nothing_is_overwritten_unasked(tmp_path):
    with atomic_write(tmp_path / "a") as scratch:
        scratch.write_text("first")
    with pytest.raises(FileExistsError, match="overwrite=True"), atomic_write(tmp_path / "a"):
        pass
    assert (tmp_path / "a").read_text() == "first"
