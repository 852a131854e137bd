"""Put a run's files into a folder that other processes share, and tell whether they are current."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.files import stem_of
from fabisearch_cli.results import names
from fabisearch_cli.results.atomic import write_durably, writing_to
from fabisearch_cli.results.record import Record, read_record

# Leaves room for the longest ending within a file system's 255 bytes.
_LONGEST_STEM = 190


def located(path: Path) -> Path:
    """Absolute, but still the link if it is one: git-annex links all point into one store."""
    return path.parent.resolve() / path.name


def relative_to(folder: Path, path: Path) -> str:
    """Seen from the results, so that a project folder can move as a whole."""
    try:
        return Path(os.path.relpath(located(path), folder.resolve())).as_posix()
    except ValueError:
        return located(path).as_posix()


def stems_for(source: Path) -> Iterator[str]:
    """The plain stem, then ones that tell `source` from another input of that name."""
    source = located(source)
    stem, folders = stem_of(source), [folder for folder in source.parts[-3:-1] if folder != os.sep]
    for n_folders in range(len(folders) + 1):
        longer = "_".join([*folders[len(folders) - n_folders :], stem]).lstrip(".")
        if len(os.fsencode(longer)) <= _LONGEST_STEM:
            yield longer
    yield f"{stem[:40]}_{hashlib.sha256(os.fsencode(source)).hexdigest()[:8]}"


def check_writable(folder: Path) -> None:
    nearest = next(
        place for place in (folder, *folder.absolute().parents) if os.path.lexists(place)
    )
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        cause = "it is read-only" if nearest.is_dir() else "it is not a folder"
        raise FabisearchError(f"cannot write here, as {cause}; choose another --out", nearest)


class Store:
    """The results of one input. `reserved` stems belong to other inputs of the same batch."""

    def __init__(self, folder: Path, source: Path, sha256: str, reserved: frozenset[str]) -> None:
        self._folder = folder
        self._work = folder / names.WORK_FOLDER
        self._source = source
        self._reserved = reserved
        self.identity = {"path": relative_to(folder, source), "sha256": sha256}

    def current(self, command: str, request: str) -> tuple[str, Record] | None:
        """The stem and record of finished results for this very request, with all files intact."""
        stem = self._stem()
        record = read_record(self._folder / (stem + names.RECORDS[command]))
        if record is None or record.get("request") != request:
            return None
        intact = all(self._holds(stem + name, sha256) for name, sha256 in record["files"].items())
        return (stem, record) if intact else None

    def commit(self, command: str, files: Mapping[str, str], record: Record) -> tuple[str, Record]:
        """Write all files aside, then swap them in, the record last."""
        with writing_to(self._folder):
            self._work.mkdir(parents=True, exist_ok=True)
            with FileLock(self._work / "lock"):
                stem = self._stem()
                staging = self._work / "staging"
                # Under the lock, whatever is still here was left by a killed process.
                shutil.rmtree(staging, ignore_errors=True)
                staging.mkdir()
                try:
                    return stem, self._stage_and_swap(stem, staging, command, files, record)
                finally:
                    shutil.rmtree(staging, ignore_errors=True)

    def _stage_and_swap(
        self, stem: str, staging: Path, command: str, files: Mapping[str, str], record: Record
    ) -> Record:
        earlier = {name for old in self._records(stem) for name in old["files"]}
        checksums = {}
        for name, text in files.items():
            content = text.encode(errors="replace")
            sha256 = hashlib.sha256(content).hexdigest()
            if name in names.SHARED_WITH_OTHER_TOOLS and self._is_foreign(
                stem, name, sha256, earlier
            ):
                name = names.OWN_MARK + name
            write_durably(staging / name, content)
            checksums[name] = sha256
        record = record | {"input": self.identity, "files": checksums}
        write_durably(staging / "record", json.dumps(record, indent=2) + "\n")
        # While there is no record, the claim says whose these files are.
        claim = record | {"files": dict.fromkeys(sorted(earlier)) | checksums}
        write_durably(staging / "claim", json.dumps(claim))
        (staging / "claim").replace(self._claim(stem))

        for superseded in {command, "networks"} if command == "detect" else {command}:
            (self._folder / (stem + names.RECORDS[superseded])).unlink(missing_ok=True)
        for name in checksums:
            (staging / name).replace(self._folder / (stem + name))
        if command != "extract":
            self._remove_stale(stem, command, set(checksums))
        (staging / "record").replace(self._folder / (stem + names.RECORDS[command]))
        self._claim(stem).unlink()
        return record

    def _remove_stale(self, stem: str, command: str, fresh: set[str]) -> None:
        for path in self._folder.iterdir():
            name = path.name.removeprefix(stem) if path.name.startswith(stem) else ""
            ours = names.SEGMENT_FILE.fullmatch(name) or (
                name == names.REPORT and command == "detect"
            )
            if ours and name not in fresh:
                path.unlink()

    def _is_foreign(self, stem: str, name: str, sha256: str, earlier: set[str]) -> bool:
        path = self._folder / (stem + name)
        if located(path) == located(self._source):
            return True
        return (
            os.path.lexists(path) and name not in earlier and not self._holds(stem + name, sha256)
        )

    def _holds(self, name: str, sha256: str) -> bool:
        with suppress(OSError), (self._folder / name).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == sha256
        return False

    def _claim(self, stem: str) -> Path:
        return self._work / f"{stem}.claim"

    def _records(self, stem: str) -> list[Record]:
        paths = [
            self._claim(stem),
            *(self._folder / (stem + end) for end in names.RECORDS.values()),
        ]
        return [record for path in paths if (record := read_record(path))]

    def _stem(self) -> str:
        owners = {
            stem: [r["input"] for r in self._records(stem)] for stem in stems_for(self._source)
        }
        own = [stem for stem, inputs in owners.items() if any(map(self._is_same_input, inputs))]
        free = [
            stem for stem, inputs in owners.items() if not inputs and stem not in self._reserved
        ]
        return (own or free or list(owners)[-1:])[0]

    def _is_same_input(self, other: Mapping[str, str]) -> bool:
        moved = (
            other["sha256"] == self.identity["sha256"]
            and not (self._folder / other["path"]).exists()
        )
        return other["path"] == self.identity["path"] or moved
