"""The lines that a sink and its host exchange, as described in docs/gateway.md.

A line is `#O`, a version digit, a kind letter, then a body and its tag in base64. It looks like
a comment to a REPL and holds no control character.
"""

import struct
from binascii import a2b_base64, b2a_base64
from hashlib import sha256

MARK = b"#O"
PREFIX = MARK + b"1"

# From the host.
HELLO = b"H"
CONFIRM = b"C"
NEWS = b"N"
# From the sink.
WELCOME = b"W"
TIME = b"T"
DATA = b"D"

NONCE_BYTES = 12
HELLO_FORMAT = "<12sI"  # nonce, the ms that the sink should wait for an answer
WELCOME_FORMAT = "<12sHII"  # nonce, node, boot, tick; then the proof
CONFIRM_FORMAT = "<I"  # the offset up to which data is committed
NEWS_FORMAT = "<IB"  # the highest cycle of any sink, and 1 if that sink keeps a later time
TIME_FORMAT = "<I"  # tick; then the runs, oldest first
RUN_FORMAT = "<IIq"  # first cycle, last cycle, ms since the last one began
DATA_FORMAT = "<IBI"  # offset, payload length, cycle of reception; then the payload

# Offsets count each payload with its length and cycle, and wrap as ticks do.
ENTRY_HEADER_BYTES = 5
MAX_PAYLOAD_BYTES = 250
NO_KEY = b""  # greetings are only checksummed, so that a wrong key can be told from noise

_TAG_BYTES = 8


def encode(kind: bytes, body: bytes, key: bytes) -> bytes:
    head = PREFIX + kind
    return head + b2a_base64(body + sha256(key + head + body).digest()[:_TAG_BYTES])


def decode(line: bytes, key: bytes) -> "bytes | None":
    """The body of a line that starts at its mark, or None unless it is whole and has this key."""
    try:
        tagged = a2b_base64(line[4:])
    except ValueError:
        return None
    body = tagged[:-_TAG_BYTES]
    if sha256(key + line[:4] + body).digest()[:_TAG_BYTES] != tagged[-_TAG_BYTES:]:
        return None
    return body


def welcome(key: bytes, nonce: bytes, node: int, boot: int, tick_ms: int) -> "tuple[bytes, bytes]":
    """The body that answers a host's nonce, and the key of the lines that follow it."""
    identity = struct.pack(WELCOME_FORMAT, nonce, node, boot, tick_ms)
    line_key = sha256(b"orchid lines" + key + identity).digest()[:16]
    return identity + sha256(b"proof" + line_key).digest()[:16], line_key
