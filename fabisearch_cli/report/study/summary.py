"""A study's results in a few lines, for the terminal and the report."""

from fabisearch_cli.group.comparison.text import comparison_summary
from fabisearch_cli.group.density import LEVEL
from fabisearch_cli.group.dynamics.text import dynamics_summary
from fabisearch_cli.group.overview import Overview
from fabisearch_cli.group.shared.text import summary_lines
from fabisearch_cli.wording import counted, listed


def summary(overview: Overview) -> list[str]:
    """Return the lines that `fabisearch group` prints."""
    members = overview.members
    n_subjects = len({member.subject for member in members})
    lines = [f"{counted(len(members), 'run')} of {counted(n_subjects, 'subject')}."]
    if not any(member.timeline.tr for member in members):
        lines.append("The TR is unknown, so runs are compared by volume number, not in seconds.")
    lines += summary_lines(overview.compared) if overview.compared else []
    lines += comparison_summary(overview.measure_comparison) if overview.measure_comparison else []
    lines += summary_lines(overview.shared)
    for density in overview.densities:
        peaks = [p for p in density.significant_peaks if overview.p_across_conditions(p) <= LEVEL]
        if peaks:
            lines.append(
                f"In {density.condition}, the runs' own change points cluster in time near volume "
                f"{listed([peak.volume for peak in peaks])} (p < {LEVEL}, family-wise corrected)."
            )
    lines += dynamics_summary(overview.dynamics) if overview.dynamics else []
    return list(dict.fromkeys(lines))
