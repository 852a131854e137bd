"""The files that present a study."""

import re

from fabisearch_cli.group.overview import Overview

FILE_NAMES = re.compile(r"report\.html")


def report_files(overview: Overview, title: str, with_report: bool) -> dict[str, str | bytes]:
    """Return each file's content by its name."""
    if not with_report:
        return {}
    from fabisearch_cli.report.study.page import group_page

    return {"report.html": group_page(overview, title)}
