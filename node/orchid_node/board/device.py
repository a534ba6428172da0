"""A board put together: the protocol's `Board`, and the core and loop that run on it."""

import gc
import json

import machine

from ..protocol.node import Node
from . import storage
from .console import Console
from .loop import Loop
from .status import counters
from .ticks import now_ms
from .usb import Port
from .watchdog import FOR_EVER_MS, TIMEOUT_MS, Watchdog

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ..constants import Constants
    from ..protocol.sampling import Values

_ERROR_CHARACTERS = 120
_WORKING_BYTES = 12_288  # of heap that a sink needs besides its buffer
_BUFFER_STEP_BYTES = 1024
_PLANNING_BYTES = 40_960


def _affordable_bytes(wanted_bytes: int) -> int:
    """The sink's buffer: as much as the heap can spare in one piece."""
    gc.collect()
    size = min(wanted_bytes, gc.mem_free() - _WORKING_BYTES)
    while size > _BUFFER_STEP_BYTES:
        try:
            bytearray(size + 2 * _BUFFER_STEP_BYTES)  # the core takes a little of it first
            return size
        except MemoryError:
            size -= _BUFFER_STEP_BYTES
    return _BUFFER_STEP_BYTES


class _Plan:
    def __init__(self, fields: "dict[str, Any]") -> None:
        for name in fields:
            setattr(self, name, fields[name])


class Device:
    def __init__(
        self,
        constants: "Constants",
        identity: "dict[str, Any]",
        plans: "list[Any]",
    ) -> None:
        self._constants = constants
        self._identity = identity
        self._plans = plans
        self._sensor: "Any" = None
        self._errors: "dict[str, str]" = {}  # the last of each part
        self.console = Console(Port(), self._status)
        key, node, number = storage.read(storage.KEY), identity["node"], identity["sink"]
        if number is None:
            self.core = Node(constants, key, node, self)
        else:
            from ..protocol.sink import UPLINK_BYTES, Sink

            write, buffer_bytes = self.console.write_uplink, _affordable_bytes(UPLINK_BYTES)
            self.core = sink = Sink(constants, key, node, self, number, write, buffer_bytes)
            self.console.uplink = sink.uplink

    def run(self) -> None:
        self._watchdog = Watchdog()
        try:
            if self._identity["sink"] is None:
                self._load_sensor()  # now, since the first cycle has no time for it
            loop = Loop(self._constants, self.console, self._watchdog, self._note)
            loop.run(self.core.run(now_ms()))
        finally:
            self._watchdog.allow(FOR_EVER_MS)  # or it would cut mpremote off

    def plan(self, sinks: "list[int]") -> "Any":
        known = [fields for planned_for, fields in self._plans if planned_for == sinks]
        fields = known[0] if known else self._plan_again(sinks)
        return fields and _Plan(fields)

    def _plan_again(self, sinks: "list[int]") -> "dict[str, Any] | None":
        # A sink can do without slots. If it restarted it would be taken for dead, which changes
        # the plan again; and a try that fails leaves the planner's names in its heap.
        is_sink = self._identity["sink"] is not None
        gc.collect()
        if is_sink and gc.mem_free() < _PLANNING_BYTES:
            return None
        self._watchdog.allow(FOR_EVER_MS)
        fields = None
        try:
            from .planner import work_out

            fields = work_out(self._constants, sinks, self._identity["node"])
        except MemoryError:
            # The planner has more room before the protocol is loaded.
            if not is_sink and storage.write(storage.MOVED_SINKS, json.dumps(sinks).encode()):
                machine.reset()
        self._watchdog.allow(TIMEOUT_MS)
        return fields

    def _load_sensor(self) -> bool:
        try:
            self._sensor = __import__(storage.SENSOR_MODULE)
        except Exception as error:
            self._note("sensor", error)
        return self._sensor is not None

    def read_sensors(self, cycle: int) -> "Values":
        is_slow = self._constants.sample_ms > TIMEOUT_MS // 2
        if is_slow:
            self._watchdog.allow(TIMEOUT_MS + self._constants.sample_ms)
        values: "Values" = None
        try:
            if self._sensor or self._load_sensor():
                values = self._sensor.read(self._identity["id"], cycle)
        except Exception as error:
            self._note("sensor", error)
        if is_slow:
            self._watchdog.allow(TIMEOUT_MS)
        return values

    def battery_mv(self) -> int:
        """0 stands for unknown."""
        try:
            if hasattr(self._sensor, "battery_mv"):
                return max(int(self._sensor.battery_mv()), 0)
        except Exception as error:
            self._note("battery", error)
        return 0

    def load_state(self) -> "bytes | None":
        return storage.read(storage.STATE) or None

    def save_state(self, data: bytes) -> None:
        if not storage.write(storage.STATE, data):
            self._errors["storage"] = "cannot write " + storage.STATE

    def _note(self, part: str, error: Exception) -> None:
        self._errors[part] = repr(error)[:_ERROR_CHARACTERS]

    def _status(self) -> "dict[str, Any]":
        core, status = self.core, counters(self.core)
        status["identity"] = self._identity
        status["cycle"] = core.clock.cycle if core.clock.is_set else None
        status["boots"] = core.boots
        status["errors"] = self._errors
        crash = storage.read(storage.CRASH).strip()
        if crash:
            self._errors["crash"] = crash.split(b"\n")[-1].decode()[:_ERROR_CHARACTERS]
        return status
