"""One input's results in a folder: their stem, their replacement, and their finished stages."""

import hashlib
import json
import os
import re
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from fabisearch_cli.core.identity import Identity
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.files import stem_of
from fabisearch_cli.inputs.identify import SUBSCRIPTS, positions_in_stack
from fabisearch_cli.results import names
from fabisearch_cli.results.atomic import Content, write_atomically
from fabisearch_cli.results.file_sets import FileSet, of_run
from fabisearch_cli.results.folder import ResultsFolder, checksums_of
from fabisearch_cli.results.paths import located, relative_to
from fabisearch_cli.results.record import Record
from fabisearch_cli.results.tables import Output
from fabisearch_cli.runtime import Checkpoints, Value
from fabisearch_cli.version import __version__

# Leaves room for the longest ending within a file system's 255 bytes.
_LONGEST_STEM = 190

Stored = tuple[FileSet, Record]


def stems_for(source: Path, identity: Identity, sheet: str | None = None) -> Iterator[str]:
    """Yield the plain stem, then ones that tell this run from another of that name."""
    source = located(source)
    own = [stem_of(source)]
    if sheet:
        position = "x".join(positions_in_stack(source, sheet))
        name = SUBSCRIPTS.sub("", sheet) if position else sheet
        own.append(f"{own[0]}_sheet-" + "".join(filter(str.isalnum, name)) + position)
    labels = [
        f"{key}-{label}"
        for key in ("sub", "ses", "task", "run")
        if (label := identity.entities.get(key)) and label not in own[0]
    ]
    folders = list(source.parts[1:-1][-2:])
    for front in ([], labels, folders[-1:], folders):
        for stem in own:
            longer = "_".join([*map(_within_a_name, front), stem]).lstrip(".")
            if len(os.fsencode(longer)) <= _LONGEST_STEM:
                yield longer
    place = os.fsencode(source) + (sheet or "").encode(errors="replace")
    yield f"{own[0][:40]}_{hashlib.sha256(place).hexdigest()[:8]}"


def _within_a_name(text: str) -> str:
    """A colon or a backslash would lead out of the results' folder on Windows."""
    return re.sub(r"[:/\\]", "-", text)


class Store:
    """Stores one command's results for one run. `reserved` stems belong to other runs."""

    def __init__(
        self,
        folder: ResultsFolder,
        command: str,
        source: Path,
        checksums: Mapping[str, str],
        reserved: Collection[str] = (),
        identity: Identity | None = None,
        sheet: str | None = None,
    ) -> None:
        self._folder, self._command = folder, command
        self._source, self._reserved = source, reserved
        self._input = {"path": relative_to(folder.path, source), "sha256": checksums["input"]}
        self._stems = list(dict.fromkeys(stems_for(source, identity or Identity(), sheet)))
        if sheet:
            self._input["sheet"] = sheet
        # The headers of two scans may be alike to the byte.
        if "voxels" in checksums:
            self._input["voxels_sha256"] = checksums["voxels"]

    def current(self, request: str) -> Stored | None:
        """Return the finished results of this very request, if all their files are intact."""
        for files in dict.fromkeys(self._places()):
            record = self._folder.record(files) or {}
            if record.get("request") == request and self._folder.is_intact(files, record["files"]):
                return files, record
        return None

    def refresh(self, stored: Stored, settings: Mapping[str, object], identity: Identity) -> None:
        """Let current results follow what does not decide them, such as where the input lies."""
        files, record = stored
        fresh = record | {"input": self._input, "settings": record["settings"] | settings}
        fresh["identity"] = {"entities": dict(identity.entities), "words": list(identity.words)}
        if fresh != record:
            # Results that cannot be written to are still current.
            with suppress(FabisearchError), self._folder.locked():
                if self._folder.record(files) == record:
                    self._folder.write_record(files, fresh)

    def check(self, possible: Collection[Output]) -> None:
        """Refuse if any of the files that may be written could not be."""
        files = self._places()[1]
        marked = self._marked(files)

        def is_wanted(name: str) -> bool:
            plain = name.removeprefix(names.OWN_MARK)
            return name == marked.get(plain, plain) and any(o.matches(plain) for o in possible)

        self._folder.check(files, is_wanted)

    def replaced(self) -> dict[str, Record]:
        """Return, by command, the records whose results a commit would replace."""
        stem = self._places()[1].prefix
        found = {command: self._folder.record(of_run(stem, command)) for command in names.RECORDS}
        return {command: record for command, record in found.items() if record}

    def commit(self, contents: Mapping[str, Content], record: Record) -> Stored:
        """Write the files, given by their endings, and then the record."""
        record = record | {"input": self._input}
        with self._folder.locked():
            plain, files = self._places()
            if files != plain and (shared := self._shared(plain.prefix, contents)):
                self._folder.write_record(plain, record | {"files": shared})
                return plain, record | {"files": shared}
            marked = self._marked(files)
            contents = {marked.get(name, name): text for name, text in contents.items()}
            self._folder.write(files, contents, record)
        return files, record | {"files": checksums_of(contents)}

    def _shared(self, stem: str, contents: Mapping[str, Content]) -> dict[str, str] | None:
        """The files of a fuller command that are these very `contents`, if it has them all."""
        there = self._folder.own(of_run(stem, "detect"))
        wanted = {
            names.OWN_MARK + name if names.OWN_MARK + name in there else name: checksum
            for name, checksum in checksums_of(contents).items()
        }
        return wanted if wanted.items() <= there.items() else None

    def _marked(self, files: FileSet) -> dict[str, str]:
        """Our names for the files whose usual names another tool has taken."""
        own = self._folder.own(files, names.SHARED_WITH_OTHER_TOOLS)
        others = set(self._folder.names(files.prefix)) - own.keys()
        # A sidecar would also describe someone else's series of that name in another format.
        if any(name.startswith("_timeseries.") for name in others):
            others |= {names.TIMESERIES, names.TIMESERIES_SIDECAR}
        if others & {names.EVENTS, names.EVENTS_SIDECAR}:
            others |= {names.EVENTS, names.EVENTS_SIDECAR}
        return {n: names.OWN_MARK + n for n in names.SHARED_WITH_OTHER_TOOLS if n in others}

    def _places(self) -> tuple[FileSet, FileSet]:
        """The set under this input's stem, and the one to write: beside a fuller command's."""
        stem = self._stem()
        plain = of_run(stem, self._command)
        fuller = list(names.RECORDS)[: list(names.RECORDS).index(self._command)]
        if any(self._folder.listings(of_run(stem, command)) for command in fuller):
            return plain, of_run(self._beside(stem), self._command)
        return plain, plain

    def _beside(self, stem: str) -> str:
        stems = (f"{stem}_desc-{self._command}{number or ''}" for number in count())
        return next(s for s in stems if not (owner := self._owner(s)) or self._is_ours(owner))

    def _stem(self) -> str:
        owners = {stem: self._owner(stem) for stem in self._stems}
        own = [stem for stem, owner in owners.items() if self._is_ours(owner)]
        free = [stem for stem, owner in owners.items() if not owner and stem not in self._reserved]
        return (own or self._stems_before_a_move() or free or list(owners)[-1:])[0]

    def _stems_before_a_move(self) -> list[str]:
        """A longer stem names the folders that the input lay in at the time."""
        endings = tuple(f"_{stem}" for stem in self._stems)
        stems = sorted({files.prefix for files in self._folder.sets()})
        owners = {s: self._owner(s) for s in stems if s.endswith(endings)}
        return [
            stem
            for stem, owner in owners.items()
            if owner and Path(owner["path"]).name == self._source.name and self._is_ours(owner)
        ]

    def _owner(self, stem: str) -> dict[str, str] | None:
        """The input whose results have this stem."""
        sets = (of_run(stem, command) for command in names.RECORDS)
        return next((found["input"] for f in sets for found in self._folder.listings(f)), None)

    def _is_ours(self, owner: dict[str, str] | None) -> bool:
        """The same file, edited or not; or the same content, moved here."""
        if owner is None or owner.get("sheet") != self._input.get("sheet"):
            return False
        if owner["path"] == self._input["path"]:
            return True
        before = self._folder.path / owner["path"]
        is_there = os.path.exists(before)  # noqa: PTH110 (never raises)
        has_moved = not is_there or located(before) == located(self._source)
        return has_moved and owner | {"path": self._input["path"]} == self._input


class FileCheckpoints(Checkpoints):
    """Keeps finished stages as JSON files in the results' working folder."""

    def __init__(self, out: Path, reuse: bool = True) -> None:
        self._folder = out / names.WORK_FOLDER / "stages"
        self._reuse = reuse
        # Processor time per stage, from whenever it was computed.
        self.seconds: dict[str, float] = defaultdict(float)

    def remember(
        self, stage: str, depends_on: Mapping[str, Any], work: Callable[[], Value]
    ) -> Value:
        key = json.dumps([__version__, depends_on], sort_keys=True).encode()
        path = self._folder / f"{stage}-{hashlib.sha256(key).hexdigest()[:20]}.json"
        stored = self._load(path) if self._reuse else None
        if stored is None:
            began = time.process_time()
            text = json.dumps({"value": work(), "seconds": time.process_time() - began})
            write_atomically(path, text)
            # Through JSON either way, so that a fresh and a resumed run see the same values.
            stored = json.loads(text)
        self.seconds[stage] += stored["seconds"]
        value: Value = stored["value"]
        return value

    @staticmethod
    def _load(path: Path) -> Any:
        try:
            return json.loads(path.read_bytes())
        except (OSError, ValueError):
            return None
