"""Find an atlas's files, and match its label table to the values in its image."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.bids import entities, template_of
from fabisearch_cli.inputs.files import base_name
from fabisearch_cli.inputs.labels import Labels, read_labels
from fabisearch_cli.settings import DEFAULT_ATLAS, Settings
from fabisearch_cli.wording import some_of

DEFAULT_SPACE = "MNI152NLin6Asym"
_PACKAGE = Path(__file__).parent.parent
# Inside the package once installed, beside it in a checkout.
_FOLDER = _PACKAGE / "atlases" if (_PACKAGE / "atlases").is_dir() else _PACKAGE.parent / "atlases"


def gordon_labels() -> Labels:
    """Return the ROIs of the bundled Gordon-333 atlas."""
    return read_labels(_FOLDER / f"{DEFAULT_ATLAS}_dseg.tsv", Remarks())


def atlas_image(settings: Settings) -> Path:
    """Return the path of the atlas's image."""
    if settings.atlas == DEFAULT_ATLAS:
        return _FOLDER / f"{DEFAULT_ATLAS}_dseg.nii.gz"
    path = Path(settings.atlas)
    if not path.suffix and not path.exists():
        raise FabisearchError(
            f"unknown atlas '{settings.atlas}'; give {DEFAULT_ATLAS} or the path of a label image"
        )
    return path


def atlas_table(settings: Settings) -> Path | None:
    """Return the label table that is given, or that lies beside the atlas under its name."""
    if settings.labels:
        return Path(settings.labels)
    image = atlas_image(settings)
    base = base_name(image)
    names = [f"{base}.tsv", f"{base}.csv", f"{base}.txt", f"{base}.nii.txt"]
    if atlas := entities(image).get("atlas"):
        names.append(f"atlas-{atlas}_dseg.tsv")
    return next((path for name in names if (path := image.with_name(name)).is_file()), None)


def atlas_space(settings: Settings) -> str | None:
    """Return the atlas's template space, if its name states one."""
    if settings.atlas == DEFAULT_ATLAS:
        return DEFAULT_SPACE
    return template_of(Path(settings.atlas))[0]


def names_gordon(path: Path) -> bool:
    """Return whether a file's name says that it is the Gordon atlas."""
    return "gordon" in path.name.lower()


def given_labels(settings: Settings, remarks: Remarks) -> Labels:
    """Return the ROIs of `--labels`, or else Gordon's."""
    if settings.labels:
        return read_labels(Path(settings.labels), remarks, settings.encoding)
    return gordon_labels()


def labels_for(present: Sequence[int], settings: Settings, remarks: Remarks) -> Labels | None:
    """Return the label table, checked against the values `present` in the atlas's image."""
    path = atlas_table(settings)
    if path is None:
        return None
    labels = read_labels(path, remarks, settings.encoding)
    # Whatever row 0 is called, it is the background if the other rows are the image's labels.
    if (others := labels.without_zero) and set(present) <= set(others.indices):
        has_gaps = others.indices[-1] > len(others.indices)
        labels = others if has_gaps or len(present) == len(others.indices) else labels
    if not labels.indexed and len(labels.rois) == len(present):
        names = labels.rois.names if labels.named else tuple(map(str, present))
        return replace(labels, rois=replace(labels.rois, names=names), indices=tuple(present))
    if not labels.indexed and len(labels.rois) != max(present):
        raise FabisearchError(
            f"it lists {len(labels.rois)} ROIs, but the atlas has {len(present)}; "
            "add a column 'index' with each ROI's value in the image",
            path,
        )
    if unlisted := sorted(set(present) - set(labels.indices)):
        raise FabisearchError(
            f"it lacks the atlas's labels {some_of(unlisted)}; add them, or give the atlas's own "
            "table with --labels",
            path,
        )
    return labels


def numbered_labels(present: Sequence[int]) -> Labels:
    """Return labels that name each ROI by its value in the image."""
    return Labels(Rois(tuple(map(str, present))), tuple(present), named=False)
