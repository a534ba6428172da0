"""The watchdog, with the way to call it off that MicroPython does not offer."""

import sys

import machine

TIMEOUT_MS = 8000
FOR_EVER_MS = 86_400_000

_RP2_LONGEST_MS = 8388
_RP2040_CONTROL = 0x40058000
_RP2350_CONTROL = 0x400D8000
_RP2_CLEAR_BITS = 0x3000  # a register's alias at which each bit written is cleared
_RP2_ENABLE = 1 << 30


class Watchdog:
    def __init__(self) -> None:
        self.allow(TIMEOUT_MS)

    def allow(self, timeout_ms: int) -> None:
        """So long between feeds from now on. An RP2 cannot count far, and is stopped instead."""
        if sys.platform == "rp2" and timeout_ms > _RP2_LONGEST_MS:
            is_rp2040 = "RP2040" in sys.implementation._machine
            control = _RP2040_CONTROL if is_rp2040 else _RP2350_CONTROL
            machine.mem32[control + _RP2_CLEAR_BITS] = _RP2_ENABLE
        else:
            self._timer = machine.WDT(timeout=timeout_ms)
            self.feed()

    def feed(self) -> None:
        self._timer.feed()
