"""Make the files that present a study: its methods text, its figures and its page."""

from collections.abc import Sequence

from fabisearch_cli.report.common.drawing import as_bytes
from fabisearch_cli.report.common.pages import render
from fabisearch_cli.report.common.scene import viewer_data
from fabisearch_cli.report.study.dynamics_figures import aggregate_scene
from fabisearch_cli.report.study.section import PageTable, Section, StudyFigure
from fabisearch_cli.report.study.study_methods import methods_of
from fabisearch_cli.report.study.study_summary import figures_of, sample_line
from fabisearch_cli.report.study.style import journal_style, screen_uri
from fabisearch_cli.results.tables import File, Filled
from fabisearch_cli.study.overview import Overview

REPORT = File("report.html", "The answer, with every figure and warning.")
METHODS = File("methods.txt", "Methods paragraphs to paste, their supplement and references.")
_PRINT_DPI = 300


def report_files(
    overview: Overview, sections: Sequence[Section], title: str, with_report: bool
) -> list[Filled]:
    """Return the methods text and, with a report, the figures and the page."""
    methods = methods_of(overview, sections)
    files: list[Filled] = [METHODS.of(str(methods))]
    if not with_report:
        return files
    uris = {}
    for one in figures_of(sections):
        with journal_style():
            figure = one.draw()
            uris[one.name] = screen_uri(figure)
            # The layout takes as long as the drawing, and the PDF can use the same one.
            figure.set_layout_engine(None)
            files += [one.file.of(as_bytes(figure, "pdf", _PRINT_DPI)), *one.own_tables]
    placed = aggregate_scene(overview)
    shown = [(section, list(filter(_is_shown, section.content))) for section in sections]
    opening = shown.pop(0) if sections and sections[0].answer else None
    page = render(
        "study/study_page.html",
        title=f"Group report: {title}",
        opening=opening,
        sections=[(section, content) for section, content in shown if content],
        others=[section for section, _ in shown if section.answer],
        untested=list(dict.fromkeys(one.untested for one in sections if one.untested)),
        sample=" ".join([sample_line(overview), *overview.notes]),
        warnings=overview.warnings,
        uris=uris,
        numbers={name: number for number, name in enumerate(uris, 1)},
        methods=methods,
        viewer=placed and viewer_data(placed[0], [placed[1]]),
    )
    return [*files, REPORT.of(page)]


def _is_shown(part: StudyFigure | PageTable | str) -> bool:
    return bool(part.rows if isinstance(part, PageTable) else part)
