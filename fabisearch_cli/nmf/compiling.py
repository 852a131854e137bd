"""Compiles the kernel for this host, once, through numba's cache on disk."""

import hashlib
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba import types
from numba.extending import intrinsic

from fabisearch_cli.nmf import tiles

FLOATS = types.CPointer(types.float32)
UPDATE_SIGNATURE = types.void(FLOATS, FLOATS, FLOATS, FLOATS, FLOATS, types.int64, types.int64)

_CONFIG: Any = numba.config
_compiling = threading.RLock()
_compiled: dict[str, Any] = {}


def _cpu_features() -> str:
    chosen = _CONFIG.CPU_FEATURES
    return str(binding.get_host_cpu_features().flatten() if chosen is None else chosen)


@cache
def _fingerprint() -> str:
    host = [
        numba.__version__,
        _CONFIG.CPU_NAME or binding.get_host_cpu_name(),
        _cpu_features(),
    ]
    return hashlib.sha256(repr(host).encode() + Path(tiles.__file__).read_bytes()).hexdigest()[:12]


def compiled(name: str, build: Callable[[], Any], compiler: Callable[..., Any]) -> Any:
    """Compile the function that `build` returns, with `compiler(function, cache=...)`.

    Variants that share a name share a cache index, which processes on different hosts or at
    different ranks would overwrite for each other. So each variant gets a name of its own.
    """
    with _compiling:
        if name not in _compiled:
            function = build()
            function.__qualname__ = f"{name}_{_fingerprint()}"
            try:
                _compiled[name] = compiler(function, cache=True)
            except Exception:
                # The cache is read-only, full or damaged. A true fault shows again below.
                _compiled[name] = compiler(function, cache=False)
        return _compiled[name]


@intrinsic(prefer_literal=True)
def _update(
    context: Any,
    rank: Any,
    data: Any,
    factor: Any,
    other: Any,
    again: Any,
    scale: Any,
    length: Any,
    n_rows: Any,
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tiles.emit_update(builder, arguments[1:], rank.literal_value, "+avx512f" in _cpu_features())
        return context.get_dummy_value()

    return types.void(rank, *UPDATE_SIGNATURE.args), generate


def update_address(rank: int) -> int:
    """Return the address of the machine code for half an iteration at this rank."""

    def build() -> Any:
        def update(
            data: Any, factor: Any, other: Any, again: Any, scale: Any, length: int, rows: int
        ) -> None:
            _update(rank, data, factor, other, again, scale, length, rows)  # type: ignore[call-arg]

        return update

    def compiler(function: Any, cache: bool) -> Any:
        return numba.cfunc(UPDATE_SIGNATURE, cache=cache)(function)

    return int(compiled(f"update_rank{rank}", build, compiler).address)
