"""Where the files of a SigMF recording are: in a folder, or inside an archive.

The library's own archive reader takes one recording only, and unpacks a compressed one into memory.
"""

import gzip
import json
import lzma
import tarfile
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple, cast

from receiver import limits
from receiver.errors import InputError
from receiver.tables.files import decoding, file_size, quoted, reading
from receiver.tables.text import check_text_size, decode_text

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")


class Extent(NamedTuple):
    """The bytes of one file, which may lie inside another."""

    path: Path
    offset: int
    size: int


Locate = Callable[[PurePosixPath], Extent]


def sigmf_path(path: Path) -> Path | None:
    """The metadata, collection or archive that `path` stands for, which may lack its suffix."""
    if path.name.lower().endswith((META, COLLECTION, *_ARCHIVES)):
        return path
    if path.suffix == DATA:
        return path.with_suffix(META)
    if path.exists():
        return None
    return next((p for end in (COLLECTION, META, *_ARCHIVES) if (p := Path(f"{path}{end}")).is_file()), None)


def open_files(path: Path, stack: ExitStack) -> tuple[PurePosixPath, Locate]:
    """The name of the metadata or collection to start from, and how to find any file by name."""
    if not path.name.lower().endswith(_ARCHIVES):
        return PurePosixPath(path.name), lambda name: _whole_file(path.parent / name)
    file_size(path)
    with decoding("a SigMF archive"):
        members = _archive_members(path, stack)

    def locate(name: PurePosixPath) -> Extent:
        # The specification lets each recording of a collection have a folder of its own.
        found = [name] if name in members else [other for other in members if other.name == name.name]
        if len(found) != 1:
            raise InputError(f"the archive does not hold {name.name}")
        return members[found[0]]

    for suffix in (COLLECTION, META):
        # macOS adds a ._NAME beside each file.
        names = [name for name in members if name.suffix == suffix and not name.name.startswith("._")]
        if len(names) > 1:
            raise InputError(f"holds {len(names)} {suffix} files: unpack the archive and name one")
        if names:
            return names[0], locate
    raise InputError(f"holds no {META} file: the archive is cut off or not SigMF")


def read_json(extent: Extent) -> Any:
    check_text_size(extent.size, limits.MAX_TEXT_BYTES)
    with extent.path.open("rb") as file:
        file.seek(extent.offset)
        text = decode_text(file.read(extent.size))
    if not text.strip():
        raise InputError("the metadata file is empty")
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        place = f": at {quoted(text[error.pos :])}" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(f"the metadata is not valid JSON: {error}{place}") from None


def _whole_file(path: Path) -> Extent:
    with reading(path.name):
        return Extent(path, 0, file_size(path))


def _archive_members(path: Path, stack: ExitStack) -> dict[PurePosixPath, Extent]:
    suffix = path.suffix.lower()
    if suffix == ".sigmf":
        return _tar_members(path)
    unpacked = Path(stack.enter_context(tempfile.TemporaryDirectory()), "unpacked")
    if suffix != ".zip":
        with gzip.open(path) if suffix == ".gz" else lzma.open(path) as source:
            _append(source, unpacked)
        return _tar_members(unpacked)
    with zipfile.ZipFile(path) as archive:
        members = {}
        for name in archive.namelist():
            with archive.open(name) as member:
                members[PurePosixPath(name)] = _append(cast(BufferedIOBase, member), unpacked)
        return members


def _append(source: BufferedIOBase, path: Path) -> Extent:
    with path.open("ab") as file:
        offset = file.tell()
        with suppress(EOFError):  # keep what precedes a cut
            while piece := source.read1(2**16):
                file.write(piece)
        return Extent(path, offset, file.tell() - offset)


def _tar_members(path: Path) -> dict[PurePosixPath, Extent]:
    members, size = {}, path.stat().st_size
    with tarfile.open(path, "r:") as archive, suppress(tarfile.ReadError):  # keep what precedes a cut
        for member in archive:
            if member.isfile() and not member.issparse():
                present = min(member.size, size - member.offset_data)
                members[PurePosixPath(member.name)] = Extent(path, member.offset_data, present)
    return members
