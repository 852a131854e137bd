"""giga_connectome: its sidecar counts the volumes that it removed from a table."""

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.inputs.timing import Sidecar


def held_volumes(sidecar: Sidecar, n_rows: int, remarks: Remarks) -> np.ndarray:
    """For each volume of the scan, whether the table holds it."""
    if n_discarded := int(sidecar.number("NumberOfVolumesDiscardedByNonsteadyStatesDetector")):
        remarks.notes.append(
            f"By its sidecar the table lacks the run's first {n_discarded} volumes; they are "
            "counted."
        )
    if n_scrubbed := int(sidecar.number("NumberOfVolumesDiscardedByMotionScrubbing")):
        remarks.warnings.append(
            f"By its sidecar {n_scrubbed} volumes were scrubbed, but not which. Change points may "
            "be up to that many volumes later in the scan than reported."
        )
    return np.arange(n_discarded + n_rows) >= n_discarded
