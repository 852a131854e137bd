"""Time and memory of `extract` on 2 mm runs, beside nilearn on the whole image.

Usage: python -m benchmarks.extraction. It needs 2 GB of temporary disk space.
"""

import gzip
import sys
from pathlib import Path

import nibabel as nib
import numpy as np

from benchmarks.common import FABISEARCH, measured, print_table, scratch
from fabisearch_cli.inputs.atlas import atlas_image
from fabisearch_cli.settings import make_settings

_SHAPE = (97, 115, 97)
_AFFINE = nib.affines.from_matvec(2 * np.eye(3), [-96.5, -132.5, -78.5])
_DISTINCT_VOLUMES = 24
_WHOLE_IMAGE = """
import sys
from nilearn.maskers import NiftiLabelsMasker
options = dict(detrend=True, high_pass=0.01, low_pass=0.1, t_r=2, standardize="zscore_sample")
NiftiLabelsMasker(sys.argv[1], **options).fit_transform(sys.argv[2])
"""


def write_runs(paths: dict[int, Path]) -> None:
    """Noise in a head-sized ellipsoid. A gzip file may be made of parts, so volumes can repeat."""
    millimetres = nib.affines.apply_affine(_AFFINE, np.moveaxis(np.indices(_SHAPE), 0, -1))
    head = np.square((millimetres - [0, -17, 8]) / [78, 98, 80]).sum(axis=-1) < 1
    random = np.random.default_rng(0)
    volumes = (
        (head * random.normal(1000, 10, _SHAPE)).astype(np.float32)
        for _ in range(_DISTINCT_VOLUMES)
    )
    parts = [gzip.compress(volume.tobytes("F"), 1) for volume in volumes]
    for n_volumes, path in paths.items():
        header = nib.Nifti1Header()
        header.set_data_shape((*_SHAPE, n_volumes))
        header.set_sform(_AFFINE, "mni")
        header.set_zooms((2, 2, 2, 2))
        header.set_data_offset(352)
        with path.open("wb") as file:
            file.write(gzip.compress(header.binaryblock + bytes(4)))
            file.writelines(parts[n] for n in random.integers(_DISTINCT_VOLUMES, size=n_volumes))


def main() -> None:
    with scratch() as folder:
        paths = {n: Path(folder, f"run{n}.nii.gz") for n in (120, 1200)}
        write_runs(paths)
        results = {
            f"`extract`, {n} volumes": measured(*FABISEARCH, "extract", path, "-q", "-o", folder)
            for n, path in paths.items()
        }
        atlas = atlas_image(make_settings({}))
        results["Whole-image `NiftiLabelsMasker`, 120 volumes"] = measured(
            sys.executable, "-c", _WHOLE_IMAGE, atlas, paths[120]
        )
    first = next(iter(results.values()))[0]
    rows = [
        (name, f"{s:.1f}", f"{s / first:.1f}", f"{mb:.0f}") for name, (s, mb) in results.items()
    ]
    print_table(["97 × 115 × 97 `.nii.gz`", "Seconds", "Times the first", "Peak MB"], rows)


if __name__ == "__main__":
    main()
