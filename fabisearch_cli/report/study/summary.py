"""Sum up a study's results in a few lines, for the terminal."""

from fabisearch_cli.report.study.finding import finding
from fabisearch_cli.report.study.qualifications import no_comparison_note
from fabisearch_cli.report.study.selection import confirmed_peaks
from fabisearch_cli.study.comparison.text import comparison_summary
from fabisearch_cli.study.density import LEVEL
from fabisearch_cli.study.dynamics.text import dynamics_summary
from fabisearch_cli.study.overview import Overview
from fabisearch_cli.study.shared.text import summary_lines
from fabisearch_cli.wording import counted, listed


def summary(overview: Overview) -> list[str]:
    """Return the lines that `fabisearch group` prints: the sample, the finding, each analysis."""
    lines = [sample_line(overview), finding(overview)]
    lines += summary_lines(overview.compared) if overview.compared else []
    if overview.measure_comparison:
        heading, *differences = comparison_summary(overview.measure_comparison)
        lines += [heading, *(f"  {line.strip()}" for line in differences)]
    lines += summary_lines(overview.shared)
    lines += density_lines(overview)
    lines += filter(None, [no_comparison_note(overview)])
    lines += dynamics_summary(overview.dynamics) if overview.dynamics else []
    # Only the indented lines, which belong to the one above them, may repeat.
    return [line for n, line in enumerate(lines) if line[0] == " " or line not in lines[:n]]


def sample_line(overview: Overview) -> str:
    """Count the runs and subjects, and say if times cannot be given in seconds."""
    runs = overview.runs
    n_subjects = len({run.subject for run in runs})
    line = f"{counted(len(runs), 'run')} of {counted(n_subjects, 'subject')}."
    if not any(run.timeline.tr for run in runs):
        return f"{line} The TR is unknown, so runs are compared by volume number, not in seconds."
    return line


def density_lines(overview: Overview) -> list[str]:
    """Say where the change points that were found in single runs cluster in time."""
    lines = []
    for density in overview.densities:
        if peaks := confirmed_peaks(overview, density):
            where = f" in {density.condition}" if overview.densities[1:] else ""
            lines.append(
                f"The runs' own change points cluster in time{where} near "
                f"volume{'s' * (len(peaks) > 1)} {listed([peak.volume for peak in peaks])} "
                f"(p < {LEVEL}, family-wise corrected)."
            )
    if not lines and any(density.is_tested for density in overview.densities):
        return ["No clustering in time was found among the runs' own change points."]
    return lines
