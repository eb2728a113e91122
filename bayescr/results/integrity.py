"""Finding damage in a saved fit's bytes before HDF5 reads them, since it can loop for ever."""

from __future__ import annotations

import hashlib
import re
import struct

_MARK = b"\nbayescr sha256 "
_SEAL_SIZE = len(_MARK) + 64
_HEAP = re.compile(b"GCOL\x01\0\0\0")
_HEADER = 16  # bytes, of a heap and of each object in it


def seal(content: bytes) -> bytes:
    """Return the checksum that follows a file's HDF5 content, where other readers pass over it."""
    return _MARK + hashlib.sha256(content).hexdigest().encode()


def is_intact(stored: bytes) -> bool:
    """Check a file's seal or, if it has none, the part of it that HDF5 does not check itself."""
    content, ending = stored[:-_SEAL_SIZE], stored[-_SEAL_SIZE:]
    if ending.startswith(_MARK):
        return ending == seal(content)
    return all(_is_whole_heap(stored, found.start()) for found in _HEAP.finditer(stored))


def _is_whole_heap(stored: bytes, start: int) -> bool:
    """Tell whether the objects of a global heap, which holds the labels, fill it exactly.

    The layout is that of the HDF5 file format specification, section III.E.
    """
    end = start + int.from_bytes(stored[start + 8 : start + _HEADER], "little")
    if end > len(stored):
        return False
    place = start + _HEADER
    while place + _HEADER <= end:
        index, _, _, size = struct.unpack_from("<HHIQ", stored, place)
        if index == 0:  # the free space, whose size includes its header
            return place + size == end
        place += _HEADER + -(-size // 8) * 8
    return place <= end
