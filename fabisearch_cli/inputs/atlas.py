"""Find an atlas's files, and match its labels to its image or to a table's columns."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs import xcpd
from fabisearch_cli.inputs.bids import entities, template_of
from fabisearch_cli.inputs.files import base_name
from fabisearch_cli.inputs.labels import Labels, read_labels, rois_from_names
from fabisearch_cli.inputs.tables.columns import numbers_in, refuse_repeated
from fabisearch_cli.inputs.tables.layout import ParsedTable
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


def name_columns(
    table: ParsedTable, atlas: Labels, chosen: bool, remarks: Remarks
) -> tuple[Rois, np.ndarray]:
    """Return the ROIs, and volumes × ROIs in their order. Only a `chosen` atlas has to fit."""
    n_rows, n_columns = table.values.shape
    names = [name or str(n) for n, name in enumerate(table.names or [""] * n_columns, 1)]
    refuse_repeated(names)

    if (others := atlas.without_zero) and len(others.rois) == n_columns:
        # Row 0 of the labels is the background, unless a column has its name.
        atlas = atlas if atlas.rois.names[0] in names else others
    positions = _by_name(names, atlas, chosen) or _by_number(names, atlas, chosen)
    if positions is not None:
        if not chosen:
            remarks.notes.append("The columns were taken for the Gordon-333 parcels.")
        values = np.full((n_rows, len(atlas.rois)), np.nan)
        values[:, positions] = table.values
        return atlas.rois, values
    if not chosen:
        return rois_from_names(names), table.values
    if n_columns != len(atlas.rois):
        raise FabisearchError(
            f"its {n_columns} columns match the {len(atlas.rois)} ROIs of --labels or --atlas "
            "neither by name nor in number; give the labels that belong to this table"
        )
    if not atlas.named:
        return replace(atlas.rois, names=tuple(names)), table.values
    known = {name.lower(): position for position, name in enumerate(atlas.rois.names)}
    if any(known.get(name.lower(), n) != n for n, name in enumerate(names)):
        strangers = [name for name in names if name.lower() not in known]
        raise FabisearchError(
            f"the labels lack the columns {some_of(strangers)}; correct the names"
        )
    remarks.warnings.append("The columns' names are not the labels'; they were matched in order.")
    return atlas.rois, table.values


def _by_name(names: list[str], atlas: Labels, chosen: bool) -> list[int] | None:
    """One spelling must fit the whole header: two give the same name to different parcels."""
    spellings = [atlas.rois.names if atlas.named else (), xcpd.gordon_names(atlas.rois)]
    if not chosen and len(names) == len(atlas.rois):
        # The Gordon dlabel's own.
        spellings.append([f"parcel_{index}" for index in atlas.indices])
    for spelling in spellings:
        known = {name.lower(): position for position, name in enumerate(spelling)}
        positions = [known.get(name.lower(), -1) for name in names]
        if -1 not in positions and len(set(positions)) == len(names):
            return positions
    return None


def _by_number(names: list[str], atlas: Labels, chosen: bool) -> list[int] | None:
    numbers = numbers_in(names)
    if numbers is None:
        return None
    known = {index: position for position, index in enumerate(atlas.indices)}
    counted = numbers == list(range(numbers[0], numbers[0] + len(numbers))) and numbers[0] <= 1
    if counted:
        return list(range(len(numbers))) if len(numbers) == len(known) else None
    if set(numbers) <= set(known) and (chosen or len(numbers) == len(known)):
        return [known[number] for number in numbers] if len(set(numbers)) == len(numbers) else None
    return None
