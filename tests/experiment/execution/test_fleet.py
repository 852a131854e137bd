"""When jobs are submitted, given up on and released, and when a lost run is tried again."""

import asyncio
from pathlib import Path
from types import SimpleNamespace

import pytest
from distributed import KilledWorker

from fabisearch_cli import FabisearchError
from fabisearch_cli.experiment.execution import fleet
from fabisearch_cli.experiment.execution.dispatch import Dispatch
from fabisearch_cli.experiment.execution.queues import JobState, Phase, QueueError
from fabisearch_cli.experiment.execution.worker_jobs import WorkerJob
from fabisearch_cli.experiment.tasks import Done, Failed
from fabisearch_cli.results.store import FileCheckpoints
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings.plan import Plan


class Site(Progress):
    """A queue, a clock and a listener, around a fleet of at most three jobs of two runs each."""

    runs_per_job = 2

    def __init__(self):
        self.now, self.n_checkpoints, self.limit, self.is_down = 0, 0, 99, False
        self.n_submitted = self.n_queries = 0
        self.listed, self.said = {}, []

    def submit(self):
        if len(self.listed) >= self.limit:
            raise QueueError("QOSMaxSubmitJobPerUserLimit")
        self.n_submitted += 1
        name = str(self.n_submitted)
        self.listed[name] = JobState(Phase.PENDING, "PENDING", "Priority")
        return WorkerJob(name, name, Path(f"{name}.sh"), last_seen=self.now)

    def cancel(self, jobs):
        for job in jobs:
            self.listed.pop(job.number, None)

    def states(self):
        self.n_queries += 1
        if self.is_down:
            raise QueueError("cannot contact the controller")
        return dict(self.listed)

    def note(self, text):
        self.said.append(text)

    def alert(self, warning):
        self.said.append(warning)

    def tend(self, n_left=6, busy=None, seconds=30):
        self.now += seconds
        self.fleet.update(n_left, busy or {})

    def end_all(self, phase, words):
        self.listed = dict.fromkeys(self.listed, JobState(phase, words))


@pytest.fixture
def site(monkeypatch):
    site = Site()
    monkeypatch.setattr(fleet, "time", SimpleNamespace(monotonic=lambda: site.now))
    site.fleet = fleet.Fleet(site, 3, lambda: site.n_checkpoints, site)
    return site


@pytest.mark.parametrize(("n_runs", "n_jobs"), [(1, 1), (3, 2), (100, 3)])
def test_the_work_and_the_limit_decide_how_many_jobs_wait(site, n_runs, n_jobs):
    for _ in range(3600):
        site.tend(n_runs, seconds=1)
    assert site.n_submitted == n_jobs and site.n_queries < 150
    assert site.said[1:] == [f"Jobs in the queue: {n_jobs} pending (Priority)."]


def test_pending_jobs_are_released_first_and_busy_ones_never(site):
    site.tend()
    site.tend(3, {"1": False, "3": True})
    assert list(site.listed) == ["1", "3"]
    site.tend(2, {"1": True, "3": True})
    assert list(site.listed) == ["1", "3"]
    site.tend(1, {"1": False, "3": True})
    assert list(site.listed) == ["3"]


def test_a_sites_limit_on_jobs_is_lived_with(site):
    site.limit = 1
    for _ in range(5):
        site.tend()
    assert sum("QOSMaxSubmitJobPerUserLimit" in line for line in site.said) == 1
    site.limit = 9
    site.tend(seconds=100)
    assert len(site.listed) == 3


def test_jobs_that_are_cancelled_or_vanish_while_pending_are_replaced(site):
    site.tend()
    site.end_all(Phase.TAKEN_AWAY, "CANCELLED")
    site.tend()
    site.listed.clear()
    site.tend()
    assert list(site.listed) == ["7", "8", "9"]


def test_timeouts_end_the_run_only_when_they_bring_nothing(site):
    def time_out(n_checkpoints):
        site.tend(busy=dict.fromkeys(site.listed, True))
        site.n_checkpoints += n_checkpoints
        site.end_all(Phase.ENDED, "TIMEOUT")
        site.tend()

    site.tend()
    for n_checkpoints in [1] * 10 + [0] * 3:
        time_out(n_checkpoints)
    with pytest.raises(FabisearchError, match=r"\(TIMEOUT\).* longer walltime"):
        time_out(0)


@pytest.mark.parametrize("has_connected", [True, False])
@pytest.mark.parametrize("state", ["CANCELLED", "PREEMPTED"])
def test_jobs_that_are_taken_away_are_not_blamed_on_memory_or_time(site, state, has_connected):
    with pytest.raises(FabisearchError, match=f"the jobs were {state.lower()}") as error:
        for _ in range(5):
            site.tend(busy=dict.fromkeys(site.listed if has_connected else (), True))
            site.end_all(Phase.TAKEN_AWAY, state)
            site.tend()
    assert "memory" not in str(error.value) and "walltime" not in str(error.value)


def test_a_lost_worker_is_explained_by_its_own_job(site):
    site.tend()
    site.listed["1"] = JobState(Phase.ENDED, "OUT_OF_MEMORY")
    site.tend()
    site.listed["2"] = JobState(Phase.TAKEN_AWAY, "CANCELLED")
    assert site.fleet.explain_loss(["1-0"]).endswith("ask for more memory")
    assert "memory" not in site.fleet.explain_loss(["2-1"])
    assert "logs may show" in site.fleet.explain_loss(["3"])


def test_a_bad_node_does_not_stop_the_jobs_that_work(site):
    site.tend(4)
    for _ in range(20):
        site.end_all(Phase.ENDED, "FAILED")
        site.tend(4, {"1": True})
    assert site.n_submitted == 1 + 4


def test_a_queue_that_stops_answering_is_waited_for_but_not_for_ever(site):
    site.tend()
    site.is_down = True
    site.tend(seconds=600)
    assert site.n_submitted == 3
    with pytest.raises(FabisearchError, match="cannot contact the controller"):
        site.tend(seconds=600)


class Losing:
    """A client whose workers die under a run ten times, each after finishing a stage or not."""

    def __init__(self, finishes_stages):
        self.n_tries, self.finishes_stages = 0, finishes_stages
        self.loop = self

    def submit(self, *arguments, **options):
        return self

    def add_callback(self, fetch, *arguments):
        asyncio.run(fetch(*arguments))

    def __await__(self):
        yield
        self.n_tries += 1
        if self.finishes_stages:
            FileCheckpoints(Path("out")).remember("search", {"n": self.n_tries}, list)
        if self.n_tries <= 10:
            raise KilledWorker("run", SimpleNamespace(address="worker", name="job1-0"), 0)
        return Done("run", ())


@pytest.mark.parametrize(("finishes_stages", "kind", "n"), [(True, Done, 11), (False, Failed, 3)])
def test_a_lost_run_is_tried_as_long_as_it_gets_further(finishes_stages, kind, n):
    client = Losing(finishes_stages)
    (outcome,) = Dispatch(client, [SimpleNamespace(name="run")], Plan(out="out")).outcomes()
    assert isinstance(outcome, kind) and client.n_tries == n
