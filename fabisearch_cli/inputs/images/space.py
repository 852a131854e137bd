"""Compare a run's space and field of view with the atlas's, and resample between their grids."""

import warnings

import numpy as np
from nibabel.affines import apply_affine, to_matvec
from scipy import linalg, ndimage

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.atlas import atlas_space
from fabisearch_cli.inputs.bids import entities, is_adult_mni, template_of
from fabisearch_cli.inputs.fmriprep import OWN_SEGMENTATIONS
from fabisearch_cli.inputs.recording import Voxels
from fabisearch_cli.settings import Settings

_FIX = (
    "use a run normalised to MNI space (fMRIPrep writes one), or an --atlas in the run's own space"
)
_ASSUME = "if the two are in one space after all, give --assume-space"
_OWN_SPACES = ("t1w", "t2w", "anat", "individual", "native", "orig", "acpc")
# C-PAC's name for whichever template it was set up with.
_ANY_TEMPLATE = "template"
# Millimetres by which a head may reach past a cortical atlas: cerebellum, scalp, template grid.
_HEAD_MARGIN, _TEMPLATE_MARGIN, _FAR = 25, 40, 50
_SHORTFALL = 15
_WHOLE_BRAIN = 100


def check_stated_space(run: Voxels, atlas: Voxels, settings: Settings, remarks: Remarks) -> None:
    """Compare what the two names, or else the headers, say of their spaces."""
    if settings.assume_space:
        remarks.notes.append("The run was assumed to be in the atlas's space (--assume-space).")
        return
    (named, cohort), (_, atlas_cohort) = template_of(run.path), template_of(atlas.path)
    space, expected = named or run.space, atlas_space(settings) or atlas.space
    if space is None:
        return
    described = entities(atlas.path)
    subject, owner = entities(run.path).get("sub"), described.get("sub")
    if owner and described.get("desc") in OWN_SEGMENTATIONS:
        expected = expected or "T1w"

    if (
        space.lower() in _OWN_SPACES
        and subject
        and owner
        and (expected or space).lower() in _OWN_SPACES
    ):
        if subject != owner:
            raise FabisearchError(
                f"the run is in sub-{subject}'s own space and the atlas is sub-{owner}'s; write "
                f"{{sub}} for the subject in --atlas, or {_ASSUME}"
            )
    elif space == expected:
        if cohort and atlas_cohort and cohort.lstrip("0") != atlas_cohort.lstrip("0"):
            raise FabisearchError(
                f"the run is in cohort-{cohort} of {space} and the atlas in cohort-{atlas_cohort}, "
                f"a template for another age; give an --atlas of cohort-{cohort}, or {_ASSUME}"
            )
    elif space == _ANY_TEMPLATE and (expected or "").lower() not in _OWN_SPACES:
        remarks.warnings.append(
            f"space-{space} does not say which template. Check that it is the atlas's"
            f"{f' ({expected})' if expected else ''}; --assume-space confirms it."
        )
    elif is_adult_mni(space) and (expected is None or is_adult_mni(expected)):
        # AFNI's headers name MNI templates in other ways than BIDS does.
        if named and atlas_space(settings):
            remarks.warnings.append(
                f"The run is in {space} and the atlas in {expected}. They differ by a few "
                f"millimetres; for the best fit have fMRIPrep write {expected}."
            )
    elif expected or not same_grid(run, atlas):
        raise FabisearchError(
            f"space-{space} is not the atlas's space "
            f"({expected or f'its name lacks space-{space}'}); {_FIX}; {_ASSUME}"
        )


def check_position(run: Voxels, inside: np.ndarray, affine: np.ndarray, remarks: Remarks) -> None:
    """Refuse a run whose head lies far from the atlas's brain.

    A slab only falls short of the atlas; a misplaced head also sticks out on the other side.
    `inside` marks the atlas's voxels, and `affine` places them.
    """
    brain = _box(inside, affine) if inside.any() else np.zeros((2, 3))
    if (brain[1] - brain[0]).min() < _WHOLE_BRAIN:
        return
    # AFNI's first volumes may be censored to zero.
    strengths = (np.nan_to_num(np.abs(chunk), posinf=0).max(axis=1) for chunk in run.chunks())
    if (strength := next(filter(np.any, strengths), None)) is None:
        return
    bright = strength > 0.2 * np.percentile(strength[strength > 0], 98)
    head = _box(bright.reshape(run.shape[:3], order="F"), run.affine)
    beyond = np.array([brain[0] - head[0], head[1] - brain[1]])
    excess, falls_short = beyond.max(axis=0), beyond.min(axis=0) < -_SHORTFALL

    unregistered = run.in_scanner and "space" not in entities(run.path)
    unregistered &= not np.allclose(run.affine, affine)
    if (
        (falls_short & (excess > _FAR)).any()
        or (falls_short & (excess > _HEAD_MARGIN)).sum() > 1
        or (unregistered and excess.max() > _TEMPLATE_MARGIN)
    ):
        raise FabisearchError(
            f"not in the atlas's space: its signal reaches {excess.max():.0f} mm past the atlas "
            f"along {'xyz'[excess.argmax()]}; {_FIX}"
        )
    if unregistered:
        remarks.warnings.append(
            "The header gives scanner coordinates. Check that the run is registered to the atlas."
        )


def in_view(voxels: np.ndarray, affine: np.ndarray, run: Voxels) -> np.ndarray:
    """Return which of another grid's `voxels` (n × 3) lie within the run's field of view."""
    at = apply_affine(np.linalg.inv(run.affine) @ affine, voxels)
    return np.asarray(((at >= -0.501) & (at <= np.array(run.shape[:3]) - 0.499)).all(axis=1))


def same_grid(one: Voxels, other: Voxels) -> bool:
    """Return whether two images have the same voxels in the same places."""
    return one.shape[:3] == other.shape[:3] and np.allclose(one.affine, other.affine)


def resampled(
    volume: np.ndarray, affine: np.ndarray, shape: tuple[int, ...], target: np.ndarray, order: int
) -> np.ndarray:
    """Move a volume to the grid of `shape` and `target`, by a spline of this `order`.

    The values are those of nilearn's `resample_img`, which takes seconds to import.
    """
    if volume.shape == shape and np.allclose(affine, target):
        return volume
    moving = np.eye(4) if np.array_equal(affine, target) else linalg.inv(affine) @ target
    matrix, offset = to_matvec(moving)
    # Given only a diagonal, SciPy is quicker.
    matrix = matrix if (matrix - np.diag(matrix.diagonal())).any() else matrix.diagonal()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return np.asarray(ndimage.affine_transform(volume, matrix, offset, shape, order=order))


def _box(inside: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """Lowest and highest millimetres on each axis, without a few stray voxels."""
    voxels = np.argwhere(inside)
    points = apply_affine(affine, voxels[:: max(1, len(voxels) // 100_000)])
    return np.asarray(np.percentile(points, [0.05, 99.95], axis=0))
