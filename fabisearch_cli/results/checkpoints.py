"""Finished stages on disk, named by all that they depend on."""

import hashlib
import json
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from fabisearch_cli.results.atomic import write_atomically
from fabisearch_cli.results.names import WORK_FOLDER
from fabisearch_cli.runtime import Checkpoints, Value
from fabisearch_cli.version import __version__


class FileCheckpoints(Checkpoints):
    """Keeps finished stages as JSON files in the results' working folder."""

    def __init__(self, out: Path, reuse: bool = True) -> None:
        self._folder = out / WORK_FOLDER / "stages"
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
