"""A simulation study: one task per data set, each scored against its truth."""

import hashlib
import json
import time
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fabisearch_cli.analysis import pipeline
from fabisearch_cli.analysis.requirements import check_detectable
from fabisearch_cli.experiment.tasks import Done
from fabisearch_cli.inputs.companions import Companions
from fabisearch_cli.inputs.load import Requirement, load_series
from fabisearch_cli.inputs.series import RoiSeries
from fabisearch_cli.results import names
from fabisearch_cli.results.atomic import write_atomically
from fabisearch_cli.results.checkpoints import FileCheckpoints
from fabisearch_cli.results.studies import dataset_path, read_dataset
from fabisearch_cli.runtime import Progress, Runtime
from fabisearch_cli.settings import Settings
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.simulation.designs import Simulation
from fabisearch_cli.simulation.saving import generate
from fabisearch_cli.simulation.scores import network_accuracy
from fabisearch_cli.version import __version__


def study_design(plan: Plan, settings: Settings) -> dict[str, Any]:
    design = plan.model_dump(include={"simulation", "band_pass", "ar"})
    design |= {"format_version": names.FORMAT_VERSION, "settings": settings.model_dump(mode="json")}
    request = hashlib.sha256(json.dumps([__version__, design], sort_keys=True).encode()).hexdigest()
    return design | {"request": request, "datasets": plan.datasets}


@dataclass(frozen=True)
class Dataset:
    plan: Plan
    settings: Settings
    number: int
    force: bool = False

    @property
    def name(self) -> str:
        return f"{self.plan.simulation}, data set {self.number}"

    def is_current(self) -> bool:
        return (
            not self.force
            and read_dataset(Path(self.plan.out), self.number, self._request) is not None
        )

    def load(self, runtime: Runtime, require: Requirement) -> RoiSeries:
        return self._series(self._simulate(), runtime, require)

    def run(self, jobs: int | None, progress: Progress) -> Done:
        out, skipped = Path(self.plan.out), self.is_current()
        if not skipped:
            result = self._analyze(jobs, progress) | {"request": self._request}
            write_atomically(dataset_path(out, self.number), json.dumps(result, indent=2) + "\n")
        result = read_dataset(out, self.number, self._request) or {}
        found = [c["change_point"] for c in result["candidates"] if c["accepted"]]
        return Done(self.name, (f"rank {result['rank']}, change points {found}",), skipped=skipped)

    @property
    def _request(self) -> str:
        return str(study_design(self.plan, self.settings)["request"])

    def _simulate(self) -> Simulation:
        plan = self.plan
        return generate(
            str(plan.simulation), self.settings.seed + self.number, plan.ar, plan.band_pass
        )

    def _series(
        self, simulation: Simulation, runtime: Runtime, require: Requirement | None = None
    ) -> RoiSeries:
        settings = self.settings
        if settings.method == "ncpd" and settings.rank == "auto":
            # The paper tells NCPD the true number of clusters, plus one.
            most = max(len(np.unique(membership)) for membership in simulation.memberships)
            settings = settings.model_copy(update={"rank": most + 1})
        require = require or partial(check_detectable, settings)
        return load_series(simulation.values, Companions(), settings, runtime, require)

    def _analyze(self, jobs: int | None, progress: Progress) -> dict[str, Any]:
        simulation = self._simulate()
        stages = FileCheckpoints(Path(self.plan.out), reuse=not self.force)
        with Runtime(jobs, progress, stages) as runtime:
            series = self._series(simulation, runtime)
            began = time.process_time()
            analysis = pipeline.analyze(series, runtime)
            elapsed = time.process_time() - began
        network_seconds = stages.seconds.pop("network", 0.0)
        accuracies = [
            network_accuracy(n.consensus, n.segment, simulation) for n in analysis.networks
        ]
        return {
            "n_volumes": len(simulation.values),
            "changes": simulation.changes,
            "rank": analysis.rank,
            "candidates": [asdict(candidate) for candidate in analysis.candidates],
            "network_accuracy": float(np.mean(accuracies)) if accuracies else None,
            # Stages that an earlier, killed process finished count too. A scan has no stages.
            "cpu_seconds": sum(stages.seconds.values()) or max(elapsed - network_seconds, 0.0),
        }
