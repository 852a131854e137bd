"""Results with hostile names, and checks that any HTML page must pass."""

import json
import shutil
from html.parser import HTMLParser
from pathlib import Path

import pytest

from fabisearch_cli.inputs.atlas import gordon_labels
from tests.makers import SCAN, planted, write_csv

HOSTILE = ["<b>x", "</script><img src=x onerror=alert(1)>", "$\\frac$"]
BROWSER_FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


def hostile_results(cli):
    """Write two subjects' results to out/, the first with a report."""
    gordon = gordon_labels().rois
    names = [f"{HOSTILE[n % 3]}{n}" for n in range(24)]
    lines = [
        f"{name}\t{HOSTILE[n // 8]}\t" + "\t".join(map(str, gordon.coordinates[n * 13]))
        for n, name in enumerate(names)
    ]
    Path("labels.tsv").write_text("\n".join(["name\tcommunity\tx\ty\tz", *lines]))
    Path("events.tsv").write_text("onset\tduration\ttrial_type\n0\t120\t<b>x\n")
    for subject in (1, 2):
        write_csv(f"sub-{subject}.csv", planted(seed=subject), names)
    for subject, flags in ((1, "--report"), (2, "")):
        cli(
            f"detect sub-{subject}.csv -o out --labels labels.tsv --tr 2 --events events.tsv",
            SCAN,
            flags,
        )
    return Path("out/sub-1_segment-01_adjacency.csv")


class Page(HTMLParser):
    """A page's tags, its visible text and its scripts."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.scripts = [], "", []
        self.feed(Path(path).read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.cdata_elem == "script":
            self.scripts.append(data)
        else:
            self.text += data


def assert_names_stay_text(path):
    page = Page(path)
    assert HOSTILE[1] in page.text
    assert not any("onerror" in attributes for _, attributes in page.tags)
    data, _ = page.scripts
    assert json.loads(data)["names"][1] == f"{HOSTILE[1]}1"


def assert_work_offline_and_draw_in_3d(*paths):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    pixels = "() => document.querySelector('canvas').toDataURL()"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=BROWSER_FLAGS.split())
        for path in paths:
            page, problems = browser.new_page(viewport={"width": 380, "height": 800}), []
            for event in ("console", "pageerror", "dialog"):
                page.on(event, lambda what, problems=problems: problems.append(what))
            page.on(
                "request",
                lambda r, problems=problems: (
                    r.url.startswith(("file:", "data:")) or problems.append(r.url)
                ),
            )
            page.goto(Path(path).absolute().as_uri())
            drawn = page.evaluate(pixels)
            page.locator("canvas").press("ArrowLeft")
            page.wait_for_timeout(300)
            assert len(drawn) > 20_000 and page.evaluate(pixels) != drawn
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
            page.locator("select").select_option(index=page.locator("option").count() - 1)
            drawn = page.evaluate(pixels)
            page.locator(".legend button").first.click()
            assert page.evaluate(pixels) != drawn
            assert problems == []
