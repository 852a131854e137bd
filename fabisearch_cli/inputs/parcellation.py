"""The ROIs of an atlas in any format, for an input that needs no image to be parcellated."""

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.inputs.atlas import atlas_image, given_labels
from fabisearch_cli.inputs.files import extension
from fabisearch_cli.inputs.labels import Labels
from fabisearch_cli.settings import DEFAULT_ATLAS, Settings


def atlas_labels(settings: Settings, remarks: Remarks) -> Labels:
    """Return the ROIs that `--labels` or `--atlas` describe, or else Gordon's."""
    if settings.atlas == DEFAULT_ATLAS:
        return given_labels(settings, remarks)
    # A table with the default atlas does not wait for nibabel.
    from fabisearch_cli.inputs.images import cifti, gifti, volumetric

    kind = extension(atlas_image(settings))
    if kind == ".dlabel.nii":
        return cifti.load_dlabel(settings, remarks)[2]
    return (gifti if kind.endswith(".gii") else volumetric).atlas_labels(settings, remarks)
