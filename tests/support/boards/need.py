"""Tests on real MicroPython skip where there is none, except in CI."""

import os

import pytest

from orchid.emulation.processes import find_micropython
from orchid.errors import OrchidError


def _is_missing():
    try:
        find_micropython()
    except OrchidError:
        return os.environ.get("CI") != "true"
    return False


needs_micropython = pytest.mark.skipif(_is_missing(), reason="MicroPython is not installed")
