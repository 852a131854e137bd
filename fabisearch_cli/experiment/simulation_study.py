"""A simulation study: one task per data set, each scored against its truth."""

import hashlib
import json
import time
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fabisearch_cli.analysis import pipeline
from fabisearch_cli.analysis.findings import Findings
from fabisearch_cli.analysis.pipeline import problem_of
from fabisearch_cli.analysis.requirements import check_detectable
from fabisearch_cli.analysis.segment_networks import segment_networks
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.detection.fabisearch.fabisearch_method import refined_points
from fabisearch_cli.detection.method import method_of
from fabisearch_cli.experiment.tasks import Done
from fabisearch_cli.inputs.companions import Companions
from fabisearch_cli.inputs.load import Requirement, load_series
from fabisearch_cli.results import file_sets, names
from fabisearch_cli.results.current import read_dataset
from fabisearch_cli.results.folder import ResultsFolder
from fabisearch_cli.results.record import upgrade_notice, versions
from fabisearch_cli.results.store import FileCheckpoints
from fabisearch_cli.runtime import Progress, Runtime
from fabisearch_cli.settings import Settings
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.simulation.designs import Simulation
from fabisearch_cli.simulation.saving import generate
from fabisearch_cli.simulation.scoring import network_accuracy
from fabisearch_cli.version import __version__


def study_design(plan: Plan, settings: Settings) -> dict[str, Any]:
    """Return the record of a simulation study: its design, settings and their hash."""
    design: dict[str, Any] = {"format_version": names.FORMAT_VERSION}
    design |= plan.model_dump(include={"simulation", "band_pass", "ar"})
    design["settings"] = settings.model_dump(mode="json")
    request = hashlib.sha256(json.dumps([__version__, design], sort_keys=True).encode()).hexdigest()
    return design | {"request": request, "datasets": plan.datasets}


@dataclass(frozen=True)
class Dataset:
    """One simulated data set of a study, as a task."""

    plan: Plan
    settings: Settings
    number: int
    force: bool = False

    @property
    def name(self) -> str:
        return f"{self.plan.simulation}, data set {self.number}"

    def is_current(self) -> bool:
        """Tell whether the result for this design is stored."""
        return not self.force and read_dataset(self._folder, self.number, self._request) is not None

    def check(self) -> None:
        """Refuse, as `run` would, if someone else's file is in the way."""
        self._folder.check(file_sets.of_dataset(self.number))

    def load(self, runtime: Runtime, require: Requirement) -> RoiSeries:
        """Simulate and clean the series, and store nothing."""
        return self._series(self._simulate(), runtime, require)

    def run(self, jobs: int | None, progress: Progress) -> Done:
        """Analyse the data set and store its scores, unless they are current."""
        files, notices = file_sets.of_dataset(self.number), []
        current = None if self.force else read_dataset(self._folder, self.number, self._request)
        if (result := current) is None:
            self.check()
            notices = upgrade_notice(self._folder.record(files), self.settings)
            result = {"format_version": names.FORMAT_VERSION} | self._analyze(jobs, progress)
            result |= {"request": self._request, "versions": versions()}
            self._folder.write_record(files, result)
        found = [c["change_point"] for c in result["candidates"] if c["accepted"]]
        summary = f"rank {result['rank']}, change points {found}"
        return Done(self.name, (summary,), tuple(notices), skipped=current is not None)

    @property
    def _folder(self) -> ResultsFolder:
        return ResultsFolder(Path(self.plan.out))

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
        if method_of(settings).told_the_clusters and settings.rank == "auto":
            most = max(len(np.unique(membership)) for membership in simulation.memberships)
            settings = settings.model_copy(update={"rank": most + 1})
        require = require or partial(check_detectable, settings)
        return load_series(simulation.values, Companions(), settings, runtime, require)

    def _analyze(self, jobs: int | None, progress: Progress) -> dict[str, Any]:
        simulation = self._simulate()
        stages = FileCheckpoints(Path(self.plan.out), reuse=not self.force)
        with Runtime(jobs, progress, stages) as runtime:
            series = self._series(simulation, runtime)
            bare = replace(series, settings=series.settings.model_copy(update={"networks": False}))
            began = time.process_time()
            analysis = pipeline.analyze(bare, runtime)
            # Stages that an earlier, killed process finished count too. A scan has no stages.
            seconds = sum(stages.seconds.values()) or time.process_time() - began
            refined = _refined(analysis, runtime)
            networks = (
                segment_networks(series, analysis.segments, analysis.rank, runtime)
                if self.settings.networks
                else ()
            )
        accuracies = [network_accuracy(n.consensus, n.segment, simulation) for n in networks]
        return {
            "n_volumes": len(simulation.values),
            "changes": simulation.changes,
            "rank": analysis.rank,
            "candidates": [asdict(candidate) for candidate in analysis.candidates],
            "network_accuracy": float(np.mean(accuracies)) if accuracies else None,
            "cpu_seconds": seconds,
        } | refined


def _refined(analysis: Findings, runtime: Runtime) -> dict[str, Any]:
    """What the default rule makes of the same search, where an older rule decided."""
    settings = analysis.series.settings
    defaults = Settings().pick("stationary_check", "refine", "damping")
    rule, by_default = method_of(settings).rule, settings.model_copy(update=defaults)
    if rule(settings) == "refined" or rule(by_default) != "refined":
        return {}
    # A simulation drops no volume, so its rows are its volumes.
    searched = [candidate.change_point for candidate in analysis.candidates]
    points = refined_points(
        problem_of(replace(analysis.series, settings=by_default), runtime), searched
    )
    return {
        "refined": [
            {"change_point": point.split, "ci_low": point.interval[0], "ci_high": point.interval[1]}
            for point in points
            if point.interval
        ]
    }
