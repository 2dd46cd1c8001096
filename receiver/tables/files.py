"""Opening a user's file, so that whatever goes wrong is one line that names it."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from receiver.errors import InputError

HEAD_BYTES = 4096  # enough of a file to tell its format
MAX_CAUSE = 200  # characters of a library's message, which may repeat a whole file
_MAX_QUOTED = 40  # characters, enough to find the place


@contextmanager
def reading(name: str | os.PathLike[str]) -> Iterator[None]:
    """Put `name` before every input error, and make one of every error of the operating system."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Around a library's parser, which may raise nearly anything on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EACCES, errno.EROFS):
            raise
        cause = " ".join(str(error).split())[:MAX_CAUSE] or type(error).__name__
        raise InputError(f"cut off, damaged or not {kind} ({cause})") from None


def quoted(text: str) -> str:
    """The start of a piece of a user's file, for a message."""
    return repr(text[:_MAX_QUOTED])


def file_size(path: Path) -> int:
    """Refuses pipes and devices, which could keep a reader waiting for ever."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError("is a folder, not a file" if stat.S_ISDIR(status.st_mode) else "not a regular file")
    return status.st_size
