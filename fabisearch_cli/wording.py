"""Small pieces of English for messages."""

from collections.abc import Sequence


def counted(n: int, noun: str) -> str:
    """Return a number with its noun, in the plural where needed."""
    return f"{n} {noun}{'' if n == 1 else 's'}"


def listed(items: Sequence[object], last_word: str = "and") -> str:
    """Join items as in "a, b and c"."""
    *first, last = map(str, items)
    return f"{', '.join(first)} {last_word} {last}" if first else last


def duration(seconds: float) -> str:
    """Spell a time in seconds, minutes or hours."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def some_of(items: Sequence[object], most: int = 5) -> str:
    """Join the first items with commas, and count the rest."""
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest
