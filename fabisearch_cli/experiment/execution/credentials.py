"""Make a command's TLS key and certificate, in files that only its user can read."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distributed import Security

from fabisearch_cli.errors import FabisearchError


@contextmanager
def credentials(shared_folder: Path) -> Iterator[Security]:
    """Provide fresh TLS credentials in `shared_folder`, and delete them afterwards."""
    made = Security.temporary().get_tls_config_for_role("worker")
    shared_folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(
        prefix="credentials-", dir=shared_folder, ignore_cleanup_errors=True
    ) as folder:
        files = {
            part: _private(Path(folder, f"{part}.pem"), made[part]) for part in ("cert", "key")
        }
        yield Security(
            require_encryption=True,
            tls_ca_file=files["cert"],
            **{
                f"tls_{role}_{part}": path
                for role in ("client", "scheduler", "worker")
                for part, path in files.items()
            },
        )


def _private(path: Path, text: str) -> str:
    path.touch(mode=0o600)
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise FabisearchError(
            "this file system cannot hide the TLS key from other users; set the cluster's "
            "shared_temp_directory to a shared folder that can, such as your home",
            path.parent.parent,
        )
    path.write_text(text, encoding="ascii")
    return str(path)


def worker_arguments(security: Security) -> list[str]:
    """Return a worker's TLS flags. They hold only paths, as anyone can read a command line."""
    files = security.get_tls_config_for_role("worker")
    return [
        word
        for part in ("ca_file", "cert", "key")
        for word in (f"--tls-{part.replace('_', '-')}", str(files[part]))
    ]
