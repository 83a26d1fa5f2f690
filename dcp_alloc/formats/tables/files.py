"""Whole files in and out: compression, and replacement that never leaves half a file."""

import gzip
import io
import os
import secrets
import shutil
import stat
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dcp_alloc.model.validation.limits import MAX_TEXT_BYTES
from dcp_alloc.support.errors import InputError, InputWarning

PathLike = str | os.PathLike[str]


def fault(path: PathLike, line: int | None, cause: str) -> InputError:
    """The error for a place in a file."""
    return InputError(f"{path}, line {line}: {cause}" if line else f"{path}: {cause}")


def warn(path: PathLike, line: int | None, warning: str) -> None:
    """The warning for a place in a file."""
    warnings.warn(str(fault(path, line, warning)), InputWarning, stacklevel=2)


def too_large(path: PathLike) -> InputError:
    return fault(
        path, None, f"it holds more than the limit of {MAX_TEXT_BYTES // 2**20} MiB, once decompressed"
    )


def read_bytes(path: PathLike) -> bytes:
    """The content of a plain or gzip file."""
    try:
        with open(path, "rb") as file:
            data = _read_within_limit(path, file)
    except (OSError, ValueError) as error:
        raise error if isinstance(error, InputError) else fault(path, None, _cause(error)) from None
    if data.startswith(b"\x1f\x8b"):
        try:
            data = _read_within_limit(path, gzip.GzipFile(fileobj=io.BytesIO(data)))
        except (OSError, EOFError, zlib.error) as error:
            raise fault(path, None, f"the gzip data is damaged ({error})") from None
    return data


def _read_within_limit(path: PathLike, file: io.BufferedIOBase) -> bytes:
    data = io.BytesIO()
    while chunk := file.read(2**20):
        if data.write(chunk) and data.tell() > MAX_TEXT_BYTES:
            raise too_large(path)
    return data.getvalue()


def check_writable(path: PathLike) -> None:
    """Refuse a place that cannot take a file, before any long work is done for it."""
    target = Path(path)
    try:
        if stat.S_ISDIR(target.stat().st_mode):
            raise fault(path, None, "this is a folder, not a file")
    except (FileNotFoundError, NotADirectoryError):
        target = target.parent
        if not target.is_dir():
            raise fault(path, None, f"the folder {target} does not exist") from None
    except OSError as error:
        raise fault(path, None, _cause(error)) from None
    if not os.access(target, os.W_OK):
        raise fault(path, None, "permission denied")


def same_file(first: PathLike, second: PathLike) -> bool:
    return os.path.exists(first) and os.path.exists(second) and os.path.samefile(first, second)


def make_folder(path: PathLike) -> None:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise fault(path, None, f"this cannot be used as a folder: {_cause(error)}") from None


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A scratch file that takes the place of `path` if the block succeeds."""
    check_writable(path)
    if Path(path).exists() and not Path(path).is_file():  # a pipe or a device must stay what it is
        yield Path(path)
        return
    target = Path(path).resolve()
    scratch = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise fault(path, None, _cause(error)) from None
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Replace the file whole, or not at all."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def _cause(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()
