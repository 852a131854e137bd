"""Write the manual's tables of result files from their declarations.

    python -m tools.derive_outputs

renews the table below each `<!-- outputs: PLACE PATTERN -->` in docs/outputs.md. It gets the files
of that place whose names match the pattern, and that no table above has taken.
"""

import re
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

from fabisearch_cli.core.run import WHO_COLUMNS
from fabisearch_cli.experiment.group_step import group_outputs
from fabisearch_cli.report.folder_guide import FOLDER_FILES, README
from fabisearch_cli.results import contents
from fabisearch_cli.results.tables import File, Output, Table, declared_in

MANUAL = Path(__file__).parent.parent / "docs/outputs.md"
# The manual says once that tables start with these.
_LEADING = (tuple(WHO_COLUMNS), ("task", "run"))
_FEWEST_SHARED_COLUMNS = 5
_HEADER_WIDTH = 70
# The report's captions and the folder's README say what each shows.
_FIGURES = File("figure_{name}", "The report's figures at journal width, and their numbers.")


def manual_text() -> str:
    """Return docs/outputs.md with its tables renewed."""
    of_group = (one for one in group_outputs() if not one.name.startswith(("_", "figure_")))
    left: dict[str, list[Output]] = {
        "run": declared_in(contents.__name__),
        "folder": list(FOLDER_FILES),
        "group": [README, _FIGURES, *of_group],
    }
    above: list[Table] = []

    def renewed(marker: re.Match[str]) -> str:
        rows = [marker[1], "| File | Content |", "|---|---|"]
        for output in [one for one in left[marker[2]] if re.match(marker[3], one.name)]:
            left[marker[2]].remove(output)
            content = [output.about]
            if isinstance(output, Table):
                content += _columns(output, above)
                above.append(output)
            rows.append(f"| {_name(output)} | {'<br>'.join(content)} |")
        return "\n".join(rows) + "\n"

    marked = r"(?m)^(<!-- outputs: (\w+) ?(\S*) -->\n)\n?(\|.*\n)*"
    text = re.sub(marked, renewed, MANUAL.read_text(encoding="utf-8"))
    if missing := [output.name for outputs in left.values() for output in outputs]:
        raise SystemExit(f"No table of {MANUAL.name} takes {missing}")
    return text


def _name(output: Output) -> str:
    return f"`{'STEM' * output.name.startswith('_')}{output.shown}`"


def _columns(table: Table, above: Sequence[Table]) -> Iterator[str]:
    """Yield the header, then each note. What a table above has said is left out."""
    columns, notes = list(table.columns), dict(table.notes)
    for leading in _LEADING:
        columns = columns[len(leading) :] if tuple(columns[: len(leading)]) == leading else columns
    opening = ""
    for other in above:
        shared = {*other.columns} - {*WHO_COLUMNS}
        if len(shared) >= _FEWEST_SHARED_COLUMNS and shared <= {*columns}:
            columns = [name for name in columns if name not in shared]
            notes = {key: note for key, note in notes.items() if other.notes.get(key) != note}
            opening = "Also " if _name(other) in table.about else f"As {_name(other)}, with "
    # In pieces, so that a long header can wrap.
    if pieces := textwrap.wrap(", ".join(columns), _HEADER_WIDTH):
        yield opening + " ".join(f"`{piece.replace(' ', '')}`" for piece in pieces)
    for key, note in notes.items():
        yield f"`{key.replace(' ', '')}`: {note.removesuffix('.')}"


if __name__ == "__main__":
    MANUAL.write_text(manual_text(), encoding="utf-8")
