"""Make what is printed independent of the encoding that the terminal or the locale has."""

import codecs
import io
import re
import sys
import unicodedata

_ASCII_SPELLINGS = {"×": "x", "δ": "delta", "α": "alpha", "λ": "lambda", "±": "+/-", "…": "..."}
_ASCII_SPELLINGS |= {"≤": "<=", "≥": ">=", "−": "-", "–": "-", "’": "'", "→": "->"}
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f]")
_HANDLER = "fabisearch.spell_in_ascii"


def configure_streams() -> None:
    """Write UTF-8 to pipes and files, and spell in ASCII what a terminal cannot show."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors=_HANDLER)


def _spell_in_ascii(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    unaccented = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _ASCII_SPELLINGS.get(character, unaccented or "?"), error.start + 1


codecs.register_error(_HANDLER, _spell_in_ascii)


def printable(text: str, encoding: str | None) -> str:
    """Return `text` without control characters, and with only what `encoding` can express."""
    # Names from files must not steer the terminal.
    text = _CONTROL_CHARACTERS.sub("?", text)
    return text.encode(encoding or "utf-8", _HANDLER).decode(encoding or "utf-8")
