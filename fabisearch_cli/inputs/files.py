"""Read the names, bytes and text of files, and refuse those that are unusable or too large."""

import codecs
import glob
import gzip
import hashlib
import os
import re
import time
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, wraps
from pathlib import Path
from typing import TypeVar

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError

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
_Read = TypeVar("_Read")
_SETTLED_SECONDS = 2

# Far above real sizes, and below what would fill the memory.
MAX_VOLUMES = 100_000
MAX_ROIS = 10_000
MAX_CELLS = 25_000_000
MAX_TEXT_BYTES = 500_000_000
MAX_SURFACE_BYTES = 2_000_000_000
MAX_VOXELS = 200_000_000
MAX_MAP_WEIGHTS = 200_000_000
MAX_YAML_BYTES = 1_000_000
MAX_YAML_DEPTH = 20
_HEMISPHERE = re.compile(r"(?<![A-Za-z0-9])([LR]|[lr]h|[LR]H|[Ll]eft|[Rr]ight)(?=[._-])")
_SIDES = {"L": "R", "lh": "rh", "LH": "RH", "left": "right", "Left": "Right"}
_OPPOSITE = _SIDES | {right: left for left, right in _SIDES.items()}
# The last number in a name. SPM's DICOM import writes two counters, and then the echo.
_ENTITY = re.compile(r"(?<![A-Za-z])(sub|ses|run|echo)-$")
_COUNTER = re.compile(r"(\d{5}-\d{6}(?=(-\d\d?)?$)|\d+(?=\D*$))")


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


@contextmanager
def parsing(kind: str, fix: str, path: Path | None = None) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into an error that gives the `fix`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except FabisearchError:
        raise
    except Exception as error:
        raise FabisearchError(f"not a readable {kind} ({str(error)[:80]}); {fix}", path) from None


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


def remembered(n_files: int) -> Callable[[Callable[[Path], _Read]], Callable[[Path], _Read]]:
    """Make a decorator that keeps what was read from the last `n_files`, until they change."""

    def decorate(read: Callable[[Path], _Read]) -> Callable[[Path], _Read]:
        cached = lru_cache(n_files)(lambda path, *_: read(path))

        @wraps(read)
        def recall(path: Path) -> _Read:
            require_file(path)
            now = path.stat()
            # File times are coarse, so a file that is this new could change again unseen.
            if abs(time.time() - max(now.st_mtime, now.st_ctime)) < _SETTLED_SECONDS:
                return read(path)
            return cached(path, now.st_dev, now.st_ino, now.st_size, now.st_mtime, now.st_ctime)

        return recall

    return decorate


@remembered(64)
def checksum(path: Path) -> str:
    """Return a file's SHA-256."""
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


def check_size(n_volumes: int, n_rois: int) -> None:
    """Refuse a series of too many volumes, ROIs or values."""
    if n_volumes > MAX_VOLUMES or n_rois > MAX_ROIS or n_volumes * n_rois > MAX_CELLS:
        raise FabisearchError(
            f"{n_volumes} volumes × {n_rois} ROIs is past the limit of {MAX_VOLUMES} volumes, "
            f"{MAX_ROIS} ROIs and {MAX_CELLS} values; split the run or use fewer ROIs"
        )


def check_either_way(n_rows: int, n_columns: int) -> None:
    """Refuse a table that is too large in either orientation."""
    if max(n_rows, n_columns) > MAX_VOLUMES or n_rows * n_columns > MAX_CELLS:
        check_size(n_rows, n_columns)


def header_or_image(path: Path) -> Path:
    """Return the .img of a .hdr, or the reverse."""
    other = ".img" if extension(path) == ".hdr" else ".hdr"
    return path.with_name(base_name(path) + other + ".gz" * (path.suffix == ".gz"))


def head_or_brik(path: Path) -> Path:
    """Return the .BRIK of a .HEAD, or the reverse."""
    endings = (".BRIK", ".BRIK.gz", ".BRIK.bz2") if extension(path) == ".head" else (".HEAD",)
    names = [path.with_name(base_name(path) + ending) for ending in endings]
    return next(filter(os.path.lexists, names), names[0])


def hemisphere_in_name(path: Path) -> str | None:
    """Return L or R, where a name has hemi-L, lh., HCP's .L. or the like."""
    marks = _HEMISPHERE.findall(path.name)
    return marks[-1][0].upper() if marks else None


def other_hemisphere(path: Path) -> Path | None:
    """Return the file of the other hemisphere, if it exists."""
    if not (marks := list(_HEMISPHERE.finditer(path.name))):
        return None
    start, stop = marks[-1].span()
    other = path.with_name(path.name[:start] + _OPPOSITE[marks[-1][0]] + path.name[stop:])
    return other if os.path.lexists(other) else None


def series_of(path: Path) -> tuple[Path, int]:
    """Split a numbered file's path into what its series shares, and its number."""
    base = base_name(path)
    # sub-01 and run-2 number recordings, never volumes.
    if not (counter := _COUNTER.search(base)) or _ENTITY.search(base[: counter.start()]):
        return path, 0
    shared = f"{base[: counter.start()]}*{path.name[counter.end() :]}"
    return path.with_name(shared), int(counter[0].partition("-")[0])


def numbered_like(path: Path) -> dict[Path, int]:
    """Return the files of the same numbered series as `path`, in order, with their numbers."""
    series = series_of(path)[0]
    pattern = "*".join(map(glob.escape, series.name.split("*")))
    found = {file: series_of(file) for file in path.parent.glob(pattern)} if series != path else {}
    numbers = {file: number for file, (own, number) in found.items() if own == series}
    return dict(sorted(numbers.items(), key=lambda pair: pair[1]))


def afni_view(path: Path) -> str | None:
    """Return the view that ends an AFNI data set's name: orig, acpc or tlrc."""
    view = base_name(path).rpartition("+")[2]
    return view if "+" in path.name and view in ("orig", "acpc", "tlrc") else None
