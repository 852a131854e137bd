"""Decide how many threads to use by default."""

import os

_SCHEDULER_ALLOWANCES = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NSLOTS",
    "NCPUS",
    "PBS_NUM_PPN",
)


def available_cores() -> int:
    """Count the cores this process may use, by its affinity, container and batch scheduler."""
    from joblib import cpu_count

    stated = [os.environ.get(name, "") for name in _SCHEDULER_ALLOWANCES]
    return min([int(cpu_count()), *(int(n) for n in stated if n.isdecimal() and int(n) > 0)])
