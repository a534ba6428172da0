"""From power-on to the board loop. Imports come late, since the heap is small."""

import gc
import json
import sys

import machine

from ..constants import decode
from . import storage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ..constants import Constants
    from .device import Device

_CRASH_PAUSE_MS = 10_000
_LOADING_GARBAGE_BYTES = 1024

device: "Device | None" = None  # kept for a look from the REPL


def start() -> None:
    """Runs until Ctrl-C. Any other exception is written down, and the board restarts."""
    global device
    flashed = storage.read(storage.IDENTITY)
    if not flashed:
        print("ORCHID: this board has no identity; run `orchid flash`")
        return
    try:
        identity = json.loads(flashed)
        if identity["format"] != storage.IDENTITY_FORMAT:
            raise ValueError("the identity is in another format; flash this board again")
        constants = decode(storage.read(storage.CONSTANTS))
        plans = _plans(constants, identity)

        # Collecting often packs the code tightly, and leaves the free heap in one piece.
        gc.threshold(_LOADING_GARBAGE_BYTES)
        from .device import Device

        device = Device(constants, identity, plans)
        gc.threshold(-1)
        device.run()
    except Exception as error:
        device = None  # frees the heap, in case that was the trouble
        _restart_after(error)


def _plans(constants: "Constants", identity: "dict[str, Any]") -> "list[Any]":
    """[sinks, plan] for the sinks in the constants, and for any that the board restarted for.

    A board that has had to plan keeps the result and restarts. That clears the heap of the
    planner's names, and lets it rejoin without planning after a power cut.
    """
    moved = json.loads(storage.read(storage.MOVED_SINKS) or b"null")
    kept = json.loads(storage.read(storage.PLANS) or b"[null]")
    if kept[0] == [identity, moved]:
        return list(kept[1])

    from .planner import work_out

    plans = [[constants.sinks, work_out(constants, constants.sinks, identity["node"])]]
    if moved:
        try:
            plans.append([moved, work_out(constants, moved, identity["node"])])
        except MemoryError:
            plans.append([moved, None])  # rather the old slots than one restart after another
    if storage.write(storage.PLANS, json.dumps([[identity, moved], plans]).encode()):
        machine.soft_reset()
    return plans


def _restart_after(error: Exception) -> None:
    import io
    import time

    text = io.StringIO()
    sys.print_exception(error, text)
    print(text.getvalue())
    report = text.getvalue().encode()
    if storage.read(storage.CRASH) != report:  # a crash loop must not wear the flash
        storage.write(storage.CRASH, report)
    time.sleep_ms(_CRASH_PAUSE_MS)
    machine.reset()
