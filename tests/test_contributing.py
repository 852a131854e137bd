"""The recipes in CONTRIBUTING.md, followed to the letter in a copy of the package."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np

from tests.makers import COMMAND, ROOT, planted, record

GUIDE = (ROOT / "CONTRIBUTING.md").read_text()


def test_a_detector_and_a_format_are_each_their_own_file_and_one_line():
    for folder in ("fabisearch_cli", "atlases"):
        shutil.copytree(ROOT / folder, folder)
    for name, code in re.findall(r"(?s)```python\n# (\S+)\n(.*?)```", GUIDE):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).with_name("__init__.py").touch()
        Path(name).write_text(code)
    for line, table, name in re.findall(r"Add the line `(.*?)` to `(\w+)` in\s`(.*?)`", GUIDE):
        opening = f"\n{table} = {{\n"
        Path(name).write_text(Path(name).read_text().replace(opening, f"{opening}    {line}\n"))

    np.savez("run.npz", series=planted())
    run = subprocess.run(
        [*COMMAND, "detect", "run.npz", "--method", "halve", "--no-networks"],
        env=os.environ | {"PYTHONPATH": str(Path.cwd())},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert record()["change_points"] == [60]
    assert "cut in the middle" in Path("fabisearch_out/run_report.html").read_text()
