"""Text in whatever encoding and line ending it was saved."""

import json
import re
from pathlib import Path

from receiver.errors import InputError
from receiver.tables.files import file_size

UNDECODABLE = "\N{REPLACEMENT CHARACTER}"
_FENCE = re.compile(r"^ {0,8}(```+|~~~+) ?\w* *$", re.M)  # copied along from a page of Markdown


def read_text(path: Path, limit_bytes: int) -> str:
    check_text_size(file_size(path), limit_bytes)
    return decode_text(path.read_bytes())


def check_text_size(size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        raise InputError(f"has {size_bytes} bytes, over the limit of {limit_bytes} for this kind of file")


def decode_text(data: bytes) -> str:
    """UTF-8, -16 or -32. Bytes of a legacy code page become `UNDECODABLE`, which is harmless in a comment."""
    text = data.decode(json.detect_encoding(data), errors="replace")
    text = text.lstrip("\N{BYTE ORDER MARK}").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("not a text file")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return _FENCE.sub("", text) if "```" in text or "~~~" in text else text
