"""Writing a file so that a failure leaves the earlier one whole."""

import contextlib
import os
import shutil
import stat
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yields a temporary path, whose content becomes that of `path` if the block succeeds."""
    given, target = Path(path), Path(path).resolve()
    status = given.stat() if given.exists() else None
    if status is None and not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the folder {target.parent} first.")
    if given.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not os.access(given if status else target.parent, os.W_OK) or (
        status and not status.st_mode & _WRITABLE
    ):
        what = "it" if status else "its folder"
        raise PermissionError(
            f"Cannot write {path}: {what} is write-protected. Lift that, or give another name."
        )
    is_renamed = status is None or _is_replaceable(target, status)
    temporary = Path(target.parent if is_renamed else tempfile.gettempdir())
    temporary /= f".{uuid.uuid4().hex}.tmp"
    try:
        yield temporary
        if is_renamed:
            _rename(temporary, target)
        else:
            _copy(temporary, given)
    finally:
        temporary.unlink(missing_ok=True)


def _is_replaceable(target: Path, status: os.stat_result) -> bool:
    """Whether a new file can stand for it: not for a pipe, a device, a hard link or another's."""
    is_ours = not hasattr(os, "geteuid") or status.st_uid == os.geteuid()
    is_plain = stat.S_ISREG(status.st_mode) and status.st_nlink == 1
    return is_ours and is_plain and os.access(target.parent, os.W_OK)


def _rename(temporary: Path, target: Path) -> None:
    with temporary.open("rb+") as written:
        os.fsync(written.fileno())
    if target.exists():
        shutil.copymode(target, temporary)
    os.replace(temporary, target)


def _copy(temporary: Path, target: Path) -> None:
    """A file grows first, so that a full disk shows while its content is still whole."""
    is_file = target.is_file()
    with temporary.open("rb") as source, target.open("r+b" if is_file else "wb") as sink:
        if is_file:
            size = sink.seek(0, os.SEEK_END)
            source.seek(size)
            try:
                shutil.copyfileobj(source, sink)
                sink.flush()
            except OSError:
                os.truncate(target, size)
                raise
            source.seek(sink.seek(0))
        shutil.copyfileobj(source, sink)
        if is_file:
            sink.truncate()
