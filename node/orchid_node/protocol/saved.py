"""What a board remembers across a restart."""

import struct

FORMAT = 1
_LAYOUT = "<BIi"  # format, boots, cycle
SAVE_EVERY = 64  # cycles


def encode(boots: int, cycle: int) -> bytes:
    return struct.pack(_LAYOUT, FORMAT, boots, cycle)


def decode(data: "bytes | None") -> "tuple[int, int]":
    """The boots so far and a cycle that has passed: (0, -1) on a new board."""
    if not data or data[0] != FORMAT or len(data) != struct.calcsize(_LAYOUT):
        return 0, -1
    _, boots, cycle = struct.unpack(_LAYOUT, data)
    return boots, cycle
