"""Read the names, bytes and text of files, with an error for each way they can be unusable."""

import codecs
import gzip
import hashlib
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.limits import MAX_TEXT_BYTES

_EXTENSION = re.compile(
    r"((\.(ptseries|dtseries|dlabel|dscalar|pscalar|pconn))?\.nii"
    r"|\.(func|label|shape|surf)\.gii|\.[A-Za-z0-9]{1,6})?(\.gz)?$",
    re.I,
)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def base_name(path: Path) -> str:
    """Return a file's name without its extension, which may have several parts."""
    return _EXTENSION.sub("", path.name, count=1) or path.name


def extension(path: Path) -> str:
    """Return a file's extension, in lower case and without `.gz`."""
    return path.name[len(base_name(path)) :].lower().removesuffix(".gz")


def stem_of(path: Path) -> str:
    """Return a run's name without its extension and its suffix `_bold` or `_timeseries`."""
    return re.sub(r"(?<=.)_(bold|timeseries)$", "", base_name(path))


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failed read into a clear error."""
    try:
        yield
    except PermissionError:
        raise FabisearchError("no permission to read it; check its owner and mode", path) from None
    except (EOFError, zlib.error, OSError) as error:
        cause = str(error).splitlines()[0] if str(error) else "it ends early"
        raise FabisearchError(
            f"the file is cut off or damaged ({cause}); copy or download it again", path
        ) from None


def require_file(path: Path) -> None:
    """Refuse a path that is missing, empty, no file, or a pointer to content not yet fetched."""
    not_fetched = "its content is not here; fetch it with `datalad get` or `git annex get`"
    with reading(path):
        if path.is_symlink() and not path.exists():
            target = str(path.readlink())
            broken = f"a broken link to {target}; restore that file"
            raise FabisearchError(not_fetched if "annex" in target else broken, path)
        if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on an overlong name)
            cause = "no file matches" if "*" in str(path) else "no such file"
            raise FabisearchError(f"{cause}; check the path", path)
        if not path.is_file():
            kind = "a folder" if path.is_dir() else "a pipe or device"
            raise FabisearchError(f"this is {kind}; give a file", path)
        with path.open("rb") as file:
            start = file.read(64)
    if not start:
        raise FabisearchError("the file is empty; copy or export it again", path)
    if start.startswith(b"/annex/objects/"):
        raise FabisearchError(not_fetched, path)
    if start.startswith(b"version https://git-lfs"):
        raise FabisearchError("only a Git LFS pointer is here; fetch it with `git lfs pull`", path)


def checksum(path: Path) -> str:
    """Return a file's SHA-256."""
    require_file(path)
    with reading(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_bytes(path: Path, limit: int = MAX_TEXT_BYTES) -> bytes:
    """Return a file's content, unpacked if it is gzipped."""
    require_file(path)
    with reading(path), path.open("rb") as file:
        packed = file.peek(2)[:2] == b"\x1f\x8b"
        source = gzip.GzipFile(fileobj=file) if packed else file
        content, size = bytearray(), path.stat().st_size
        # In pieces, because asking for the whole limit would reserve that much memory.
        while size <= limit and (piece := source.read(2**20)):
            content += piece
            size = max(size, len(content))
    if size > limit:
        raise FabisearchError(f"larger than the limit of {limit // 10**6} MB; split it", path)
    return bytes(content)


def read_text(
    path: Path, remarks: Remarks, encoding: str | None = None, limit: int = MAX_TEXT_BYTES
) -> str:
    """Return a file's text, in whichever encoding it is, with Unix line ends."""
    content = read_bytes(path, limit)
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    stated = marked or encoding or _wide_encoding(content)
    try:
        # One --encoding serves a run's table, labels and events, of which some may be UTF-8.
        if encoding and codecs.lookup(encoding) and not marked and _is_utf_8(content):
            stated = "utf-8"
        text = content.decode(stated or "utf-8")
    except LookupError:
        raise FabisearchError(
            f"unknown --encoding '{encoding}'; try utf-8 or cp1252", path
        ) from None
    except UnicodeError:
        if stated:
            raise FabisearchError(f"not valid {stated}; save it as UTF-8", path) from None
        text = content.decode("cp1252", errors="replace")
        remarks.warnings.append(
            f"{path.name} is not UTF-8 and was read as Windows-1252. If names look wrong, save it "
            "as UTF-8, or give --encoding."
        )
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    if "\x00" in text:
        raise FabisearchError(
            "not a text file, nor a format that fabisearch reads; save it as CSV, TSV or NIfTI",
            path,
        )
    return re.sub(r"\r+\n|\r", "\n", text)


def _is_utf_8(content: bytes) -> bool:
    try:
        return not re.search("[\x00\x1b]", content.decode("utf-8").rstrip("\x00"))
    except UnicodeError:
        return False


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 without a byte-order mark shows as a zero in every other byte."""
    even, odd = content[0:200:2], content[1:200:2]
    for name, zeros, letters in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return name
    return None
