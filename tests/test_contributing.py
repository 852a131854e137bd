"""The recipes in CONTRIBUTING.md, followed to the letter in a copy of the package."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np

from tests.makers import COMMAND, ROOT, noise, planted, record, rows, write_csv

GUIDE = (ROOT / "CONTRIBUTING.md").read_text()


def follow_the_recipes():
    """Copy the package, change it as the guide says, and return a way to run its command."""
    for folder in ("fabisearch_cli", "atlases"):
        shutil.copytree(ROOT / folder, folder)
    for name, code in re.findall(r"(?s)```python\n# (\S+)\n(.*?)```", GUIDE):
        Path(name).write_text(code)
    for line, table, name in re.findall(r"Add the line `(.*?)` to `(\w+)` in\s`(.*?)`", GUIDE):
        opening = f"\n{table} = {{\n"
        Path(name).write_text(Path(name).read_text().replace(opening, f"{opening}    {line}\n"))

    ((name, code),) = re.findall(r"(?s)`MEASURES` in\s`(.*?)`.*?```python\n(.*?)```", GUIDE)
    opening = "\nMEASURES = (\n"
    Path(name).write_text(Path(name).read_text().replace(opening, f"{opening}{code},"))

    def command(*words):
        environment = os.environ | {"PYTHONPATH": str(Path.cwd())}
        run = subprocess.run([*COMMAND, *words], env=environment, capture_output=True, text=True)
        assert run.returncode == 0, run.stderr

    return command


def test_a_detector_and_a_format_are_each_their_own_file_and_one_line():
    np.savez("run.npz", series=planted())
    follow_the_recipes()("detect", "run.npz", "--method", "halve", "--no-networks")
    assert record()["change_points"] == [60]
    assert "cut in the middle" in Path("fabisearch_out/run_report.html").read_text()


def test_a_measure_is_one_declaration(cli):
    for n in range(16):
        values = noise(40, 6, seed=n) + (n % 2) * 2 * noise(40, 1, seed=50 + n)
        write_csv(f"sub-{n // 2}_ses-{n % 2}.csv", values)
    cli("extract", *Path().glob("*.csv"), "-o out")
    follow_the_recipes()("group", "out", "--compare", "session:1,0")
    name = "global_signal_sd"
    (compared,) = [row for row in rows("out/group/compare_measures.csv") if row["measure"] == name]
    assert float(compared["difference"]) > 0.3 and float(compared["p_adjusted"]) < 0.05
    assert name in rows("out/group/measures.csv")[0]
    assert name in [row["measure"] for row in rows("out/group/reliability.csv")]
    page = Path("out/group/report.html").read_text("utf-8")
    assert "The global signal amplitude differs" in page and "SD of the mean over ROIs" in page
