"""Frames on the air: a header, a body, and a tag that proves the key."""

import struct
from hashlib import sha256

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..constants import Constants

    Header = tuple[int, int, int, int, int, int]

# Kind, source, destination, cycle, ms from the cycle's start, sequence number.
HEADER_FORMAT = "<BHHIiH"
HEADER_BYTES = 15
TAG_BYTES = 4
EVERYBODY = 0xFFFF

# The kind holds the format version (two bits), the type (two bits) and four flags.
TYPE_MASK = 0xF0
DATA = 0x40
ACK = 0x50
BEACON = 0x60
KNOCK = 0x70

MORE = 1  # data: another frame follows in this slot
HAS_ALARM = 2
CARRIED = 4  # data: first sent in an earlier cycle
SHAKY = 8  # data: a clock behind this link needs a survey each cycle. Beacon: it gets one.
SEEK = 1  # beacon: until the next, listen for a later timeline instead of using slots
REFUSED = 1  # ack: not taken
CLEAN = 2  # ack: the planned route from here to the sink works
RANKED = 1  # knock: only a node that heard the last survey earlier may help

ACK_FORMAT = "<iBH"  # how late the frame came in µs, cycles since word from the root, rank
ACK_BYTES = 7
BEACON_FORMAT = "<hIB"  # how late it is sent in µs, epoch, the root's number; then the sinks
BEACON_BYTES = 7
KNOCK_FORMAT = "<HHBH"  # rank, colour, and news for the root: a sink's number, where it stands
KNOCK_BYTES = 7


def frame_key(site_key: bytes, constants: "Constants") -> bytes:
    """Boards flashed with different constants would clash, so they are strangers to each other."""
    return sha256(b"orchid frames" + site_key + constants.digest).digest()


def seal(key: bytes, message: bytes) -> bytes:
    """Cutting the hash short rules out length extension, so one pass of SHA-256 is enough."""
    return message + sha256(key + message).digest()[:TAG_BYTES]


def unseal(key: bytes, frame: bytes) -> "Header | None":
    """The header of a frame of this version made with this key; None for anything else."""
    if (
        len(frame) < HEADER_BYTES + TAG_BYTES
        or frame[0] & 0xC0 != DATA
        or sha256(key + frame[:-TAG_BYTES]).digest()[:TAG_BYTES] != frame[-TAG_BYTES:]
    ):
        return None
    return struct.unpack_from(HEADER_FORMAT, frame)
