"""Refusing a file that would unpack beyond the limit, before it is unpacked into memory."""

from __future__ import annotations

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bayescr import limits
from bayescr.errors import DataError

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_SAFE_RATIO = 1100  # deflate cannot pack tighter


def opener(path: Path) -> Callable[..., Any]:
    """Return the function that opens this file, decompressing it if its first bytes say so."""
    with path.open("rb") as stream:
        start = stream.read(6)
    return next((function for magic, function in _OPENERS.items() if start.startswith(magic)), open)


def check(path: Path) -> None:
    """Refuse a file whose unpacked size is over the limit."""
    size = path.stat().st_size
    unpack = opener(path)
    surely_fits = unpack is gzip.open and size * _SAFE_RATIO <= limits.DECOMPRESSED_BYTES
    if unpack is open and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    elif unpack is not open and not surely_fits:
        size = 0
        # A stated size can be false, so the bytes are counted and let go.
        with unpack(path, "rb") as stream:
            while size <= limits.DECOMPRESSED_BYTES and (piece := stream.read(2**22)):
                size += len(piece)
    refuse_above(path, size)


def refuse_above(path: Path, size: float) -> None:
    """Refuse the file if `size`, in unpacked bytes, is over the limit."""
    if size > limits.DECOMPRESSED_BYTES:
        raise DataError(
            f"{path.name} unpacks to more than the limit of {limits.DECOMPRESSED_BYTES / 2**30:g} "
            "GiB. Export only the columns that you need, or load it yourself and give Model the "
            "DataFrame."
        )
