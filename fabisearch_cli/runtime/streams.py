"""Make random streams that depend on what is computed, never on the order of execution."""

import zlib

import numpy as np


def stream(seed: int, *identity: str | int) -> np.random.Generator:
    """Return the generator for one piece of work, such as ("search", start, stop, attempt)."""
    key = [zlib.crc32(part.encode()) if isinstance(part, str) else int(part) for part in identity]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
