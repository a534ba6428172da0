"""A board's files, relative to the root of its flash memory."""

import os

FOLDER = "orchid"
SENSOR_MODULE = "orchid_sensor"
IDENTITY_FORMAT = 1

# Written by `orchid flash`. The identity comes last, so a board that has one is whole.
CONSTANTS = FOLDER + "/constants.bin"
KEY = FOLDER + "/key.bin"
IDENTITY = FOLDER + "/identity.json"

# Written by the board.
STATE = FOLDER + "/state.bin"
PLANS = FOLDER + "/plans.json"
MOVED_SINKS = FOLDER + "/sinks.json"
CRASH = FOLDER + "/crash.txt"


def read(path: str) -> bytes:
    """Empty if there is no such file."""
    try:
        with open(path, "rb") as file:
            data: bytes = file.read()
            return data
    except OSError:
        return b""


def write(path: str, data: bytes) -> bool:
    """A power cut leaves the old content or the new. False if the flash is full or worn."""
    try:
        with open(path + ".new", "wb") as file:
            file.write(data)
        os.rename(path + ".new", path)
    except OSError:
        return False
    return True
