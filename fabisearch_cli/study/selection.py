"""Select runs by subject, session and task."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from fabisearch_cli.core.identity import natural_order
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.wording import some_of

Run = TypeVar("Run")


def only(
    runs: list[Run], named: Callable[[Run], Mapping[str, str]], plan: Plan, source: object
) -> list[Run]:
    """Keep the runs of the subjects, sessions and tasks that were asked for."""
    for key, labels in (
        ("sub", plan.participant_label),
        ("ses", plan.session_label),
        ("task", plan.task),
    ):
        wanted = {
            word.removeprefix(f"{key}-")
            for label in labels
            for word in label.replace(",", " ").split()
        }
        present = sorted(
            {label for run in runs if (label := named(run).get(key))}, key=natural_order
        )
        if missing := sorted(wanted - set(present)):
            advice = f"choose from {some_of(present, 10)}" if present else "leave that option out"
            raise FabisearchError(f"it has no run of {key}-{missing[0]}; {advice}", source)
        runs = [run for run in runs if not wanted or named(run).get(key) in wanted]
    return runs
