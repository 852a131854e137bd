"""Write to a results folder, replacing or removing only unchanged files that we wrote."""

import hashlib
import json
import os
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from itertools import count
from pathlib import Path

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.results import file_sets, migration, names
from fabisearch_cli.results.atomic import (
    Content,
    Replacement,
    as_bytes,
    change_together,
    exclusively,
    partial_in,
    replacing,
    write_atomically,
    writing_to,
)
from fabisearch_cli.results.file_sets import FileSet
from fabisearch_cli.results.paths import check_writable, located
from fabisearch_cli.results.record import Record, is_cut_off, read_record, record_text
from fabisearch_cli.wording import some_of

_HIDDEN_FOLDER = Path(names.WORK_FOLDER, "replaced")  # where release 2 put replaced files
# By kind of file, what the comment stands in front of.
_ENDS = {
    "png": b"\0\0\0\0IEND",
    "pdf": b"startxref",
    "svg": b"</svg>",
    "html": b"</html>",
    "md": b"",
}


def checksums_of(files: Mapping[str, Content]) -> dict[str, str]:
    """Return the SHA-256 of each file's content, by name."""
    return {name: hashlib.sha256(as_bytes(content)).hexdigest() for name, content in files.items()}


class ResultsFolder:
    """A results folder, which other processes may share. `spared` files are inputs, and stay."""

    def __init__(self, path: Path, spared: Iterable[Path] = ()) -> None:
        self.path = path
        self._work = path / names.WORK_FOLDER
        self._spared = {located(file) for file in spared}
        self._is_locked = False

    def names(self, prefix: str = "") -> list[str]:
        """Return the rest of each file name that begins with `prefix`, whoever wrote the file."""
        within, _, start = prefix.rpartition("/")
        try:
            found = [path.name for path in (self.path / within).iterdir()]
        except OSError:
            return []
        return sorted(name.removeprefix(start) for name in found if name.startswith(start))

    def record(self, files: FileSet) -> Record | None:
        """Return the set's record, or None if it has none."""
        return read_record(self.path / files.name, files.marks)

    def listings(self, files: FileSet) -> list[Record]:
        """Return the set's record, and its claims for as long as a file that they name is here."""
        found = [self.record(files)]
        for path in self._claims(files):
            claim = read_record(path, ("files",))
            named = [*claim["files"], *claim.get("earlier", ())] if claim else []
            if any(os.path.lexists(self.path / (files.prefix + name)) for name in named):
                found.append(claim)
        return [listing for listing in found if listing]

    def checksum(self, name: str) -> str | None:
        """Return a file's SHA-256, or None if it is missing or unreadable."""
        with suppress(OSError):
            if (self.path / name).is_file():
                with (self.path / name).open("rb") as file:
                    return hashlib.file_digest(file, "sha256").hexdigest()
        return None

    def is_intact(self, files: FileSet, checksums: Mapping[str, str]) -> bool:
        """Tell whether each of these files of the set still has its checksum."""
        return all(self.checksum(files.prefix + name) == own for name, own in checksums.items())

    def own(self, files: FileSet, among: Collection[str] | None = None) -> dict[str, str]:
        """Return the checksums of the unchanged files of this set and those it supersedes."""
        return {
            name: checksum
            for name, written in self._listed(files).items()
            if (among is None or name in among)
            and (checksum := self.checksum(files.prefix + name))
            and checksum in written
            and located(self.path / (files.prefix + name)) not in self._spared
        }

    def check(self, files: FileSet, wanted: Callable[[str], object] = lambda name: False) -> None:
        """Refuse, before the work, if a user's file has a name of the set's or one `wanted`."""
        check_writable((self.path / files.name).parent)
        with self.locked() if self._work.is_dir() else nullcontext():
            taken = {n for n in self.names(files.prefix) if n in files.share or wanted(n)}
            taken -= self.own(files).keys()
            self._refuse(files, taken - self._legacy_files(files, taken))

    def write(
        self, files: FileSet, contents: Mapping[str, Content], record: Record | None = None
    ) -> list[str]:
        """Replace all of the set's files by these, or none, and return warnings for the user."""
        checksums = checksums_of(contents)
        with self.locked():
            own = self.own(files)
            taken = {
                name
                for name in checksums.keys() - own.keys()
                if os.path.lexists(self.path / (files.prefix + name))
                and not self.is_intact(files, {name: checksums[name]})
            }
            legacy = self._legacy_files(files, taken | self._listed(files).keys() - own.keys())
            self._refuse(files, taken - legacy)
            own |= self._keep_copies(files, legacy)
            self._swap(files, contents, own, self._completed(files, record or {}, checksums))
        kept = some_of([files.prefix + name for name in sorted(legacy)], 3)
        return [
            f"Release 1 kept no checksum of {kept}; in case of edits, there are copies in "
            f"{self.path / names.REPLACED_FOLDER}"
        ] * bool(legacy)

    def write_record(self, files: FileSet, record: Record) -> None:
        """Write only the record, for a set whose other files are here already, or that has none."""
        with self.locked():
            self._refuse(files, ())
            write_atomically(self.path / files.name, record_text(record))

    def amend(self, name: str, change: Callable[[Path], str]) -> None:
        """Rewrite a file that we share with the user; `change` must keep what they put in it."""
        with self.locked():
            text = change(self.path / name)
            if self.checksum(name) != checksums_of({name: text})[name]:
                write_atomically(self.path / name, text)

    def save(self, contents: Mapping[str, Content], written: Collection[str | None] = ()) -> None:
        """Write files that the user named, in a folder of theirs, which gets no working files.

        They replace only an identical file, or one whose checksum is among those `written` earlier.
        """
        for name, checksum in checksums_of(contents).items():
            path = self.path / name
            if os.path.lexists(path) and self.checksum(name) not in {checksum, *written} - {None}:
                raise _in_the_way([path], "fabisearch did not write it, or it has been changed")
        changes = [(self.path / name, content) for name, content in contents.items()]
        with writing_to(self.path):
            change_together(changes, partial_in(self.path))

    def save_picture(self, name: str, content: Content, may_rename: bool = False) -> Path:
        """Write a figure and return its path. With `may_rename`, a taken name gets our mark."""
        path, content = self.path / name, as_bytes(content)
        kind = path.suffix.lower()[1:]
        with writing_to(path), replacing(path):
            there = path.read_bytes() if path.is_file() else b""
        is_own = there == content or _is_sealed(there, kind)
        if may_rename and os.path.lexists(path) and not is_own:
            return self.save_picture(path.stem + names.OWN_MARK + path.suffix, content)
        self.save({name: _sealed(content, kind)}, [self.checksum(name)] * is_own)
        return path

    def has_sealed(self, name: str) -> bool:
        """Tell whether this is an unchanged file that `save_picture` wrote."""
        kind = Path(name).suffix.lower()[1:]
        with suppress(OSError):
            return kind in _ENDS and _is_sealed((self.path / name).read_bytes(), kind)
        return False

    def sets(self) -> list[FileSet]:
        """Return the file sets that may have files directly in this folder."""
        claims = [*self.names("."), *self.names(f"{names.WORK_FOLDER}/")]
        found = self.names()
        found += [c.removesuffix(file_sets.CLAIM) for c in claims if c.endswith(file_sets.CLAIM)]
        runs = {
            file_sets.of_run(name.removesuffix(ending), command)
            for command, ending in names.RECORDS.items()
            for name in found
            if name.endswith(ending)
        }
        return [file_sets.SETTINGS, file_sets.ALL_CHANGE_POINTS, file_sets.COMPARISON, *runs]

    def wrote(self, files: FileSet, name: str) -> bool:
        """Tell whether the file is the set's, and unchanged as far as can be told."""
        return bool(self.own(files, [name]) or self._legacy_files(files, [name]))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other writers out of the folder. It may be entered again while held."""
        if self._is_locked:
            yield
            return
        with writing_to(self.path):
            self._work.mkdir(parents=True, exist_ok=True)
            with exclusively(self._work):
                self._is_locked = True
                try:
                    _move_hidden_copies(self.path)
                    yield
                finally:
                    self._is_locked = False

    def _claims(self, files: FileSet) -> tuple[Path, Path]:
        """Return the set's claim during a write, and the one that outlasts the loss of its record.

        The first may be all that a killed write leaves, so it is not in the deletable folder.
        """
        return self.path / f".{files.claim}", self._work / files.claim

    def _completed(self, files: FileSet, record: Record, checksums: dict[str, str]) -> Record:
        if files.share:
            others = (self.record(files) or {}).get("files", {})
            checksums = dict(sorted((others | checksums).items()))
        return {"format_version": names.FORMAT_VERSION} | record | {"files": checksums}

    def _swap(
        self,
        files: FileSet,
        contents: Mapping[str, Content],
        earlier: dict[str, str],
        record: Record,
    ) -> None:
        """Order the changes so that our files are always listed, and a record is always true."""
        checksums = checksums_of(contents)
        claim = {"format_version": names.FORMAT_VERSION, "files": checksums}
        claim |= {key: value for key, value in record.items() if key == "input"}
        stale = sorted(earlier.keys() - checksums.keys())
        pending, kept = self._claims(files)
        changes: list[Replacement] = [
            (pending, json.dumps(claim | {"earlier": earlier})),
            *((path, None) for path in self._outdated_listings(files, checksums)),
            *((self.path / (files.prefix + name), None) for name in stale),
            *((self.path / (files.prefix + name), content) for name, content in contents.items()),
            (kept, json.dumps(claim)),
            (self.path / files.name, record_text(record)),
            (pending, None),
        ]
        change_together(changes, self._work / "staging")

    def _outdated_listings(self, files: FileSet, checksums: dict[str, str]) -> Iterator[Path]:
        """Yield the records and claims that writing these files would make untrue."""
        if not files.share:
            yield self.path / files.name
        for lesser in files.supersedes:
            yield from self._claims(lesser)
            if (record := self.record(lesser)) and not record["files"].items() <= checksums.items():
                yield self.path / lesser.name

    def _listed(self, files: FileSet) -> dict[str, set[str | None]]:
        """Return, for each name, the checksums that it was written with."""
        listed: dict[str, set[str | None]] = {}
        for listing in (found for f in (files, *files.supersedes) for found in self.listings(f)):
            pairs = (pair for key in ("files", "earlier") for pair in listing.get(key, {}).items())
            for name, checksum in pairs:
                if Path(name).name == name and (name in files.share or not files.share):
                    listed.setdefault(name, set()).add(checksum)
        return listed

    def _legacy_files(self, files: FileSet, among: Iterable[str]) -> set[str]:
        """Return those that release 1 wrote without a checksum, so that edits cannot be seen."""
        listed = {name: {None} for name in files.share} | self._listed(files)
        return {
            name
            for name in among
            if listed.get(name) == {None}
            and migration.written_by_release_1(self.path, files.prefix + name)
        }

    def _keep_copies(self, files: FileSet, legacy: Iterable[str]) -> dict[str, str]:
        contents = {name: (self.path / (files.prefix + name)).read_bytes() for name in legacy}
        for name, content in contents.items():
            _keep_copy(self.path, files.prefix + name, content)
        return checksums_of(contents)

    def _refuse(self, files: FileSet, taken: Collection[str]) -> None:
        """Raise an error if any name is `taken`, or if the record's is."""
        paths = [self.path / (files.prefix + name) for name in sorted(taken)]
        record = self.path / files.name
        is_taken = os.path.lexists(record) and not self.record(files)
        if is_taken and not is_cut_off(record):
            paths.append(record)
        if not paths:
            return
        if located(paths[0]) in self._spared:
            raise _in_the_way(paths, "it is an input")
        if paths[0] == record or min(taken) in self._listed(files):
            # A file that another program has locked only seems changed.
            with suppress(OSError), replacing(paths[0]):
                if paths[0].is_file():
                    paths[0].open("rb").close()
        if taken and min(taken) in self._listed(files):
            raise _in_the_way(paths, "it has been changed since fabisearch wrote it")
        raise _in_the_way(paths, "fabisearch did not write it")


def _in_the_way(paths: list[Path], cause: str) -> FabisearchError:
    others = f" (likewise {some_of([path.name for path in paths[1:]])})" if paths[1:] else ""
    return FabisearchError(
        f"a result would replace this file, but {cause}{others}; move or rename it, or choose "
        "another --out",
        paths[0],
    )


def _keep_copy(out: Path, name: str | Path, content: bytes) -> None:
    """Store `content` as `name` among the replaced files, numbered if another copy has the name."""
    first = out / names.REPLACED_FOLDER / name
    for number in count(1):
        path = first if number == 1 else first.with_stem(f"{first.stem}_{number}")
        if not os.path.lexists(path):
            write_atomically(path, content)
        if path.is_file() and path.read_bytes() == content:
            return


def _move_hidden_copies(out: Path) -> None:
    """Move copies out of the working folder, which users may delete."""
    hidden = out / _HIDDEN_FOLDER
    for parent, _, files in os.walk(hidden, topdown=False):
        # What is open in another program stays until the next time.
        with suppress(OSError):
            for path in (Path(parent, name) for name in files):
                _keep_copy(out, path.relative_to(hidden), path.read_bytes())
                path.unlink()
            Path(parent).rmdir()


def _sealed(content: bytes, kind: str) -> bytes:
    """Add a comment with its checksum to a picture, which has no record beside it."""
    end = content.rindex(_ENDS[kind])
    return content[:end] + _comment(content, kind) + content[end:]


def _is_sealed(content: bytes, kind: str) -> bool:
    """Tell whether fabisearch wrote this content, and nobody has changed it since."""
    end = content.rfind(_ENDS[kind])
    start = end - len(_comment(b"", kind))
    return start > 0 and content[start:end] == _comment(content[:start] + content[end:], kind)


def _comment(content: bytes, kind: str) -> bytes:
    text = b"fabisearch sha256 " + hashlib.sha256(content).hexdigest().encode()
    if kind == "png":
        chunk = b"tEXtComment\0" + text
        return (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
    return b"%% %s\n" % text if kind == "pdf" else b"<!-- %s -->\n" % text
