"""The folder for what takes long to work out and is safe to delete."""

import os
from pathlib import Path


def cache_folder() -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "feedergym"
    return Path(os.environ.get("FEEDERGYM_CACHE", home))


def replace_file(file: Path, content: bytes) -> None:
    """Whole or not at all, since the jobs of a sweep share the folder."""
    file.parent.mkdir(parents=True, exist_ok=True)
    unfinished = file.with_name(f"{file.name}.{os.getpid()}")
    unfinished.write_bytes(content)
    unfinished.replace(file)
