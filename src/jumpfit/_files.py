"""Reads files, and writes them whole or not at all, so that no full disk or kill damages one."""

import errno
import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from glob import escape
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from jumpfit._errors import JumpfitError, suggest

FilePath = str | os.PathLike[str]

_FIXES = {
    errno.ENOSPC: "the disk is full. Free some space, or choose another disk",
    errno.EFBIG: "the file would be larger than this system allows. Choose another disk",
    errno.EACCES: "permission is denied. Choose a file and a folder that you may write to",
    errno.EISDIR: "it is a folder. Give the name of a file",
    errno.ENOENT: "its folder does not exist. Make the folder, or choose another",
    errno.ENOTDIR: "its folder is a file. Choose another path",
}


def as_path(path: FilePath) -> Path:
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise JumpfitError(f"{path!r:.80} is not a path. Give the name of a file.")
    return Path(os.path.expanduser(text))


@contextmanager
def reading(path: FilePath, what: str, fail: Callable[[str], Exception]) -> Iterator[BinaryIO]:
    """`what` is the kind of file that is wanted. `fail` makes an error of a reason for none."""
    source = Path(os.path.expanduser(path))
    try:
        with source.open("rb") as file:
            yield file
    except FileNotFoundError:
        nearby = sorted(
            p.name for p in islice(source.parent.glob(f"*{escape(source.suffix)}"), 1000)
        )
        hint = suggest(source.name, nearby) if nearby else "Check the path."
        raise fail(f"there is no such file. {hint}") from None
    except (OSError, ValueError) as cause:
        reason = "it is a folder" if os.path.isdir(source) else getattr(cause, "strerror", cause)
        raise fail(f"it cannot be read ({reason}). Give the path of {what}.") from None


def check_writable(path: FilePath) -> None:
    """Raises now what `replacing` would raise after the work is done. Leaves nothing behind."""
    target = as_path(path)
    with _explained(path):
        _new_draft(target).unlink()


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """An empty file to write to, which takes the place of `path` if the block succeeds."""
    target = as_path(path)
    with _explained(path):
        draft = _new_draft(target)
        try:
            yield draft
            if _is_stream(target):
                with draft.open("rb") as source, target.open("wb") as stream:
                    shutil.copyfileobj(source, stream)
            else:
                _publish(draft, Path(os.path.realpath(target)))
        finally:
            draft.unlink(missing_ok=True)


def write_text(path: FilePath, text: str) -> None:
    """In UTF-8, with the same line ends on every platform."""
    with replacing(path) as draft:
        draft.write_bytes(text.encode("utf-8", "replace"))


def _is_stream(target: Path) -> bool:
    """A device or a pipe, such as /dev/null, is written to and never replaced."""
    return target.exists() and not target.is_file()


def _new_draft(target: Path) -> Path:
    if target.is_dir():
        raise OSError(errno.EISDIR, "Is a directory")
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, "Permission denied")
    # Only a rename within one file system is atomic, so the draft goes beside the real file.
    folder = Path(os.path.realpath(target)).parent
    if _is_stream(target):
        folder = Path(tempfile.gettempdir())
    draft = folder / f".{target.stem[:40]}.{secrets.token_hex(4)}.part{target.suffix[:10]}"
    # A file that its owner has made private stays so while it is rewritten.
    draft.touch(0o600 if target.exists() else 0o666, exist_ok=False)
    return draft


def _publish(draft: Path, target: Path) -> None:
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    with suppress(OSError):  # The file is new, or its file system has no permissions.
        draft.chmod(stat.S_IMODE(target.stat().st_mode))
    draft.replace(target)
    with suppress(OSError):  # Not every platform can open a folder.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def _explained(path: FilePath) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        fix = _FIXES.get(error.errno or 0) or f"{error.strerror or error}. Choose another path"
        raise JumpfitError(f"Cannot write {os.fspath(path)}: {fix}.") from None
