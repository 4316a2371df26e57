"""Write whole or not at all, and turn the failures of files into sentences."""

import contextlib
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

from ..problem.errors import InputError


def is_store(path: Path) -> bool:
    """Whether this folder is a Zarr group or array."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def check_destination(path: Path, overwrite: bool) -> None:
    """Refuse a path that cannot or may not be written. Missing folders are fine."""
    try:
        if path.exists() and not overwrite:
            raise InputError(f"{path} already exists: choose another name, or overwrite it.")
        if path.is_dir() and not is_store(path):
            raise InputError(f"{path} is a folder of other files: choose another name.")
    except OSError as error:
        raise _unwritable(path, error) from None
    check_folder(path)


def check_folder(path: Path) -> None:
    """Refuse a path whose folder takes no new file."""
    try:
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _unwritable(path, error) from None


def _unwritable(path: Path, error: OSError) -> InputError:
    cause = (error.strerror or str(error)).lower()
    return InputError(f"{path} cannot be written ({cause}): choose another folder.")


@contextlib.contextmanager
def whole_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """Give a scratch path for a file or store, which takes the place of `path` on success."""
    check_destination(path, overwrite)
    path = Path(os.path.realpath(path))
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.part")
    replaced = scratch.with_suffix(".old")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        check_destination(path, overwrite)
        # A folder can neither replace nor be replaced in one step.
        if path.exists() and (path.is_dir() or scratch.is_dir()):
            path.rename(replaced)
        scratch.replace(path)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        if replaced.exists() and not path.exists():
            replaced.rename(path)
        _remove(scratch)
        _remove(replaced)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    with contextlib.suppress(OSError):
        path.unlink()


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Decoders raise every type of exception on a damaged file; users get one sentence."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PermissionError:
        raise InputError(f"{path} may not be read: check its permissions.") from None
    except Exception as error:
        cause = " ".join(str(error).split()).split(". ")[0].rstrip(".")[:120]
        raise InputError(
            f"{path} is truncated, damaged or not {kind} ({cause or type(error).__name__}): "
            "copy or export it again."
        ) from error
