"""Which anatomy a result's head-frame positions are shown on, and how they get there."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
from mne.transforms import apply_trans
from numpy.typing import ArrayLike

from .._log import warn
from .._messages import message
from .._types import Trans
from ..preprocessing._lead_field import SourceGeometry
from ._frames import (
    PathLike,
    as_head_to_mri,
    mri_to_fsaverage,
    mri_to_mni,
    mri_to_scanner,
    subject_folder,
)
from ._template import TEMPLATE, template_head_to_mri


class Located(Protocol):
    """A result, or anything else that knows the source space of its positions."""

    @property
    def source_space(self) -> SourceGeometry | None:
        """The subject, and the transform to its MRI."""


@dataclass(frozen=True, eq=False)
class Placement:
    """A subject that exists on disk, and the way from the head frame to its MRI frame.

    ``registered`` is false when nothing ties the head to this anatomy but its fiducial frame.
    """

    folder: Path
    head_to_mri: np.ndarray
    registered: bool = True

    @property
    def subject(self) -> str:
        """The subject's name."""
        return self.folder.name

    @property
    def subjects_dir(self) -> Path:
        """The folder that holds the subject."""
        return self.folder.parent

    @property
    def caption(self) -> str:
        """What the reader of a picture must know about its anatomy."""
        if not self.registered:
            return "Template brain, not fitted to this head: positions are rough"
        if self.subject == TEMPLATE:
            return "Template brain, not the patient's MRI"
        return f"MRI of {self.subject}"

    def head_to(self, space: str) -> np.ndarray:
        """Return the transform to ``"mri"``, ``"subject"`` (its images' world) or ``"mni"``."""
        if space == "mri":
            return self.head_to_mri
        step = {"subject": mri_to_scanner, "mni": mri_to_mni}[space]
        return step(self.subject, self.subjects_dir) @ self.head_to_mri

    def move(self, positions: ArrayLike, space: str = "mri") -> np.ndarray:
        """Take head-frame positions to a space of `head_to`, in metres."""
        return apply_trans(self.head_to(space), np.asarray(positions, float).reshape(-1, 3))

    def on_template(self) -> "Placement":
        """Go on to the template, through the subject's Talairach transform."""
        step = mri_to_fsaverage(self.subject, self.subjects_dir)
        return Placement(subject_folder(TEMPLATE), step @ self.head_to_mri, self.registered)


def place(
    ripples: Located,
    subject: str | None = None,
    subjects_dir: PathLike | None = None,
    trans: Trans | None = None,
    *,
    fallback: bool = True,
) -> Placement:
    """Find the anatomy of a result, or of anything else with a ``source_space``.

    What the caller names must exist. If nothing is named and the result's own subject is not at
    hand, the unfitted template stands in with a warning, unless ``fallback`` is false.
    """
    space = ripples.source_space
    own = None if space is None else space.subject
    if trans is not None:
        if (subject or own) is None and not (isinstance(trans, str) and trans == "fsaverage"):
            raise ValueError(
                message("{trans} leads to an MRI, but the result names none. Pass {subject} too.")
            )
        return Placement(_folder(subject or own or TEMPLATE, subjects_dir), as_head_to_mri(trans))
    if subject is not None and subject != own:
        # A forward made with no MRI has an identity in place of the transform.
        if space is None or own is not None or np.allclose(space.head_to_mri, np.eye(4)):
            made = "no MRI" if own is None else f"subject {own!r}"
            raise ValueError(
                message("The result was made with {}. Pass {trans} for {!r}.", made, subject)
            )
    problem = message("The result names no subject. Pass {subject}, {subjects_dir} and {trans}.")
    if space is not None and (name := subject or own) is not None:
        try:
            return Placement(_folder(name, subjects_dir), np.asarray(space.head_to_mri))
        except FileNotFoundError as error:
            if subject is not None or subjects_dir is not None:
                raise
            problem = message("{}", error)
    if not fallback:
        raise ValueError(problem)
    warn(
        message(
            "{} The template stands in, not fitted to this head, so positions are rough.", problem
        )
    )
    return Placement(subject_folder(TEMPLATE), template_head_to_mri(), registered=False)


def _folder(subject: str, subjects_dir: PathLike | None) -> Path:
    try:
        return subject_folder(subject, subjects_dir)
    except FileNotFoundError:
        if subject != "fsaverage":
            raise
        return subject_folder(TEMPLATE)  # They share their MRI frame.
