"""From the head frame to the MRI, the scanner and MNI space. Everything is in metres."""

import os
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
from mne.transforms import apply_trans
from numpy.typing import ArrayLike
from scipy import ndimage

from .._messages import message
from .._types import Trans, Volume
from ._template import MNI305_TO_MNI152, TEMPLATE, get_template_subject

PathLike = str | os.PathLike
XYZ = ["x", "y", "z"]


def subject_folder(subject: str | None, subjects_dir: PathLike | None = None) -> Path:
    """Return a subject's FreeSurfer folder. The template is found without ``subjects_dir``."""
    if subject == TEMPLATE:
        return get_template_subject()[1] / TEMPLATE
    if subject is None:
        raise ValueError(message("The subject is not known. Pass {subject} and {subjects_dir}."))
    root = subjects_dir or mne.get_config("SUBJECTS_DIR")
    if root is None:
        raise FileNotFoundError(
            message("The anatomy of subject {!r} was not found. Pass {subjects_dir}.", subject)
        )
    folder = Path(root).expanduser() / subject
    if not folder.is_dir():
        raise FileNotFoundError(
            message(
                "There is no subject {!r} in {}. Check {subject} and {subjects_dir}.", subject, root
            )
        )
    return folder


def find_volume(folder: Path, names: tuple[str, ...] = ("T1", "brain", "orig", "aseg")) -> Path:
    """Return the first of these volumes that a subject has."""
    for name in names:
        if (path := folder / "mri" / f"{name}.mgz").is_file():
            return path
    wanted = " or ".join(f"{name}.mgz" for name in names)
    raise FileNotFoundError(f"{folder / 'mri'} has no {wanted}. Run FreeSurfer's recon-all.")


def read_volume(image: Volume) -> tuple[np.ndarray, np.ndarray]:
    """Return the 3D values of an image or its file, and its voxel-to-world transform."""
    name = "The image"
    try:
        if isinstance(image, str | os.PathLike):
            name = str(image)
            loaded = nib.load(Path(image).expanduser())
        else:
            loaded = image
        data, affine = np.asanyarray(loaded.dataobj), loaded.affine
    except FileNotFoundError:
        raise FileNotFoundError(f"{name} does not exist. Check the path.") from None
    except (nib.filebasedimages.ImageFileError, AttributeError, EOFError, OSError) as error:
        raise ValueError(f"{name} is not a whole NIfTI or MGZ volume ({error}).") from error
    if _lacks_orientation(loaded.header):
        raise ValueError(
            f"{name} has a header that gives no orientation (no sform or qform), so left and right "
            "are unknown. Save it as NIfTI with the header of the MRI that it was made from."
        )
    if data.ndim < 3 or np.prod(data.shape[3:]) != 1:
        raise ValueError(f"{name} has shape {data.shape}. Pass a single 3D volume.")
    return data.reshape(data.shape[:3]), np.diag([1e-3, 1e-3, 1e-3, 1]) @ affine


def _lacks_orientation(header: nib.spatialimages.SpatialHeader) -> bool:
    """Tell whether nibabel would guess left and right."""
    if isinstance(header, nib.Nifti1Header):
        return not (header["sform_code"] or header["qform_code"])
    return isinstance(header, nib.AnalyzeHeader)


def values_at(data: np.ndarray, to_world: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the value of the voxel that holds each point, and 0 outside the volume."""
    voxels = apply_trans(np.linalg.inv(to_world), points)
    return ndimage.map_coordinates(data, voxels.T, order=0, mode="grid-constant")


def as_head_to_mri(trans: Trans) -> np.ndarray:
    """Return the head-to-MRI matrix of a Transform (either way round), its file, or a matrix."""
    if isinstance(trans, np.ndarray) and trans.shape == (4, 4):
        return trans
    if isinstance(trans, str) and trans == "fsaverage":
        trans = get_template_subject()[1] / TEMPLATE / "bem" / f"{TEMPLATE}-trans.fif"
    if isinstance(trans, str | os.PathLike):
        trans = mne.read_trans(trans)
    if not isinstance(trans, mne.Transform):
        raise TypeError(f"trans must be a Transform or a -trans.fif file, got {trans!r}.")
    head, mri = mne.io.constants.FIFF.FIFFV_COORD_HEAD, mne.io.constants.FIFF.FIFFV_COORD_MRI
    if (trans["from"], trans["to"]) == (head, mri):
        return trans["trans"]
    if (trans["from"], trans["to"]) == (mri, head):
        return np.linalg.inv(trans["trans"])
    raise ValueError(
        f"trans goes from {trans.from_str} to {trans.to_str}. Pass the transform between the "
        "head and the MRI, as mne coreg writes it."
    )


def mri_to_head(points: ArrayLike, head_to_mri: np.ndarray) -> np.ndarray:
    """Take points from an MRI's frame to the head frame that is tied to it."""
    return apply_trans(np.linalg.inv(head_to_mri), points)


def sources_in_mri(fwd: mne.Forward) -> np.ndarray:
    """Return a forward's sources in the frame of its MRI."""
    return apply_trans(np.linalg.inv(fwd["mri_head_t"]["trans"]), fwd["source_rr"])


def head_to_head(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the transform between two head frames, given each one's way to a shared space.

    Recordings that were digitised apart have their own fiducials, and so a head frame each.
    """
    return np.linalg.solve(target, source)


def mri_to_scanner(subject: str | None, subjects_dir: PathLike | None = None) -> np.ndarray:
    """Return the transform from FreeSurfer's surface RAS to the world of the subject's images."""
    header = nib.load(find_volume(subject_folder(subject, subjects_dir))).header
    return _in_meters(header.get_vox2ras() @ np.linalg.inv(header.get_vox2ras_tkr()))


def mri_to_fsaverage(subject: str | None, subjects_dir: PathLike | None = None) -> np.ndarray:
    """Return the transform from a subject's MRI frame to the template's (MNI305)."""
    path = subject_folder(subject, subjects_dir) / "mri" / "transforms" / "talairach.xfm"
    if not path.is_file():
        raise FileNotFoundError(f"MNI coordinates need {path}. Run FreeSurfer's recon-all.")
    numbers = (
        path.read_text().partition("Linear_Transform")[2].strip(" =\r\n").split(";")[0].split()
    )
    if len(numbers) != 12:
        raise ValueError(f"{path} does not hold a linear transform of 12 numbers.")
    xfm = np.vstack([np.array(numbers, float).reshape(3, 4), [0, 0, 0, 1]])
    return _in_meters(xfm) @ mri_to_scanner(subject, subjects_dir)


def mri_to_mni(subject: str | None, subjects_dir: PathLike | None = None) -> np.ndarray:
    """Return the transform from a subject's MRI frame to MNI152, the space of most atlases."""
    return _in_meters(MNI305_TO_MNI152) @ mri_to_fsaverage(subject, subjects_dir)


def _in_meters(affine: np.ndarray) -> np.ndarray:
    affine = np.array(affine, float)
    affine[:3, 3] /= 1e3
    return affine
