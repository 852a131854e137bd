"""Make the files that present a study: its methods section, its figures and its report."""

import re

from fabisearch_cli.report.study.methods import methods
from fabisearch_cli.study.overview import Overview

METHODS = "methods.txt"
FILE_NAMES = re.compile(
    r"report\.html|methods\.txt|figure_compare_measures\.csv|figure_("
    r"(shared|compare)(_conditions|_rois|_connectivity)?|compare_measures|changepoints|states|"
    r"state_connectivity|aggregate|degrees)\.pdf"
)
_PRINT_DPI = 300


def report_files(overview: Overview, title: str, with_report: bool) -> dict[str, str | bytes]:
    """Return each file's content by its name; without a report, only the methods section."""
    files: dict[str, str | bytes] = {METHODS: methods(overview)}
    if not with_report:
        return files
    # Matplotlib is slow to import.
    from fabisearch_cli.report.common.drawing import as_bytes
    from fabisearch_cli.report.study.figures import study_figures
    from fabisearch_cli.report.study.page import study_page
    from fabisearch_cli.report.study.style import journal_style, screen_uri

    pictures = []
    for one in study_figures(overview):
        with journal_style():
            figure = one.draw()
            pictures.append((one, screen_uri(figure)))
            # The layout takes as long as the drawing, and the PDF can use the same one.
            figure.set_layout_engine(None)
            files |= {one.file: as_bytes(figure, "pdf", _PRINT_DPI), **one.own_tables}
    return files | {"report.html": study_page(overview, title, pictures)}
