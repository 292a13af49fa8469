"""Checkpoint files: written whole or not at all, and checked before they are trusted."""

import pickle
import sys
import zipfile
from pathlib import Path
from typing import Any

import torch

from ...envs.errors import RunError
from .atomic_files import check_version, names_like, replacing
from .run_folder import BEST, LATEST, PREVIOUS

FORMAT_VERSION = 2


class _Damaged(RunError):
    pass


def save(path: Path, content: dict[str, Any], keep_as: Path | None = None) -> None:
    with replacing(path, keep_as) as file:
        try:
            torch.save({"format_version": FORMAT_VERSION, **content}, file)
        except RuntimeError as error:
            # torch hides a failed write behind an error of its own.
            raise error.__context__ if isinstance(error.__context__, OSError) else error from None


def load(path: Path) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:  # torch does not check the checksums itself
            if archive.testzip():
                raise zipfile.BadZipFile("a checksum does not match")
        content = torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise _Damaged(f"{path} is damaged, or holds more than tensors and plain values") from None
    except PermissionError as error:
        raise RunError(f"cannot read {path}: {error.strerror}") from None
    except Exception as error:  # a damaged archive can fail in any layer of either reader
        raise _Damaged(f"{path} is damaged ({error!s:.80})") from None
    check_version(content, path, FORMAT_VERSION)
    return content


def save_best(folder: Path, best: dict[str, Any]) -> None:
    save(folder / BEST, best)


def load_best(folder: Path) -> dict[str, Any]:
    if not (folder / BEST).exists():
        raise RunError(f"{folder} has no {BEST}: let its training get to a validation")
    return load(folder / BEST)


def save_latest(folder: Path, content: dict[str, Any]) -> None:
    save(folder / LATEST, content, keep_as=folder / PREVIOUS)


def load_latest(folder: Path) -> dict[str, Any] | None:
    """The last good checkpoint, if training has begun."""
    damaged: dict[Path, _Damaged] = {}
    for path in filter(Path.exists, (folder / LATEST, folder / PREVIOUS)):
        try:
            content = load(path)
        except _Damaged as error:
            damaged[path] = error
            continue
        for bad, cause in damaged.items():
            bad.replace(next(x for x in names_like(bad.with_suffix(".damaged")) if not x.exists()))
            print(f"{cause}; going on from {path.name}", file=sys.stderr)
        return content
    if damaged:
        causes = "; ".join(map(str, damaged.values()))
        raise RunError(
            f"{causes}. No good checkpoint is left: delete them to train from the start."
        )
    return None
