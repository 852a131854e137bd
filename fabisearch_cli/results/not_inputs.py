"""Tell results from inputs, so that a broad pattern does not feed on an earlier run."""

from collections.abc import Collection, Iterator, Sequence
from functools import cache
from pathlib import Path

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.results import file_sets, names
from fabisearch_cli.results.file_sets import FileSet
from fabisearch_cli.results.folder import ResultsFolder
from fabisearch_cli.results.paths import located
from fabisearch_cli.results.record import Record
from fabisearch_cli.results.replaced import REPLACED_FOLDER
from fabisearch_cli.wording import some_of


def without_results(
    paths: Sequence[Path], typed: Collection[str], out: Path, remarks: Remarks
) -> list[Path]:
    """Drop fabisearch's own results from `paths`, which the `typed` patterns gave."""
    named, given = {located(Path(text)) for text in typed}, {located(path) for path in paths}
    given_names = {path.name for path in paths}
    sets_in = cache(lambda folder: ResultsFolder(folder).sets())

    def writers(path: Path) -> Iterator[tuple[FileSet, list[Record]]]:
        folder = ResultsFolder(path.parent)
        for files in sets_in(path.parent):
            if not path.name.startswith(files.prefix):
                continue
            is_record = path.name == files.name and folder.record(files)
            if is_record or folder.wrote(files, path.name.removeprefix(files.prefix)):
                yield files, folder.listings(files)

    def is_wanted_series(path: Path, files: FileSet, listings: list[Record]) -> bool:
        """A written series is a fit input, but not beside its own source or by accident."""
        if not path.name.endswith(names.TIMESERIES) or not listings:
            return False
        source = located(path.parent / listings[0]["input"]["path"])
        if source in given or (source.name in given_names - {path.name} and not source.exists()):
            return False
        was_extracted = files.name.endswith(names.RECORDS["extract"])
        return path in named or was_extracted or path.parent != out.resolve()

    def is_result(path: Path) -> bool:
        if path.parent.name == names.GROUP_FOLDER and ResultsFolder(path.parent.parent).wrote(
            file_sets.GROUP, path.name
        ):
            return True
        is_copy = REPLACED_FOLDER in path.parts and path not in named
        if is_copy or ResultsFolder(path.parent).wrote(file_sets.GROUP_ELSEWHERE, path.name):
            return True
        found = list(writers(path))
        return bool(found) and not any(is_wanted_series(path, *writer) for writer in found)

    results = {path for path in paths if is_result(located(path))}
    if paths and len(results) == len(paths):
        raise FabisearchError(
            f"this is a result of fabisearch, not a run; give the run, or its {names.TIMESERIES}",
            paths[0],
        )
    if passed_over := [path.name for path in paths if path in results and located(path) in named]:
        remarks.warnings.append(
            f"Results are no inputs, and were left out: {some_of(passed_over)}."
        )
    return [path for path in paths if path not in results]
