"""Boards on CPython in virtual microseconds: fakes of `machine`, `time`, `gc` and the USB port.

Each board is a greenlet that runs the real Device. Every call to a fake costs time, and only
the board that is furthest behind runs.
"""

import json
import sys
import time
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from math import dist
from random import Random
from types import SimpleNamespace

from greenlet import getcurrent, greenlet

from orchid_node.board import storage
from orchid_node.constants import decode
from orchid_node.plan.timetable import plan_node

KEY = bytes(range(32))
WRAP_MS = 1 << 30
RTOS_STEP_US = 10_000


def board():
    return getcurrent().board


@dataclass
class Frame:
    sender: object
    start_us: int
    end_us: int
    data: bytes


class BenchTop:
    def __init__(self, design):
        self.design = design
        self.constants = decode(design.constants.encode())
        self.frames = []
        self.queue = []
        self.order = count()
        self.main = getcurrent()
        self.boards = [Board(self, node) for node in range(len(design.geometry.ids))]

    def run_until(self, end_s):
        self.end_us = end_s * 1e6
        while self.queue and self.queue[0][0] < self.end_us:
            heappop(self.queue)[2].switch()

    def close(self):
        self.end_us = float("inf")
        self.queue.clear()
        for each in self.boards:
            each.task.throw()

    def reach(self, one, other):
        positions = self.design.geometry.positions
        return one is not other and (
            dist(positions[one.node], positions[other.node]) <= self.design.radio_range
        )

    def is_clean(self, frame, receiver):
        return not any(
            rival is not frame
            and rival.start_us < frame.end_us
            and frame.start_us < rival.end_us
            and (rival.sender is receiver or self.reach(rival.sender, receiver))
            for rival in self.frames[-20:]
        )


class Board:
    def __init__(self, top, node):
        self.top, self.node = top, node
        self.random = Random(node)
        self.now_us = 0
        # The ticks wrap early in the run; on every other board, so does the 32-bit counter.
        wrap_after_ms = self.random.uniform(0.5, 3) * top.constants.period_ms
        self.offset_us = int(((1 + 3 * (node % 2)) * WRAP_MS - wrap_after_ms) * 1000)
        self.rate = 1 + self.random.uniform(-40, 40) / 1e6
        self.files = {storage.KEY: KEY}
        self.device = self.radio = self.host = None
        self.read = lambda node, cycle: self.node + cycle / 100
        self.watchdog_us = self.fed_us = self.slept_us = 0
        self.collections = self.stalls = 0
        self.wakes_early = self.has_failed = self.is_interrupted = False
        self.radio_failures = 0  # the share of calls that raise
        self.wifi_startup_us = 36_000
        self.ended_by = None
        self.input, self.fifo_empty_us = b"", 0
        self.task = greenlet(self._run)
        self.task.board = self
        heappush(top.queue, (0, next(top.order), self.task))

    def _run(self):
        from orchid_node.board.device import Device

        constants = self.top.constants
        sink = constants.sinks.index(self.node) if self.node in constants.sinks else None
        identity = {"node": self.node, "id": self.top.design.geometry.ids[self.node], "sink": sink}
        plan = json.loads(json.dumps(vars(plan_node(constants, constants.sinks, self.node))))
        self.device = Device(constants, identity, [[constants.sinks, plan]])
        try:
            self.device.run()
        except KeyboardInterrupt as error:
            self.ended_by = error

    def counter_ms(self, true_us):
        return int(self.offset_us + true_us * self.rate) // 1000 % (1 << 32)

    def spend(self, span_us):
        top = self.top
        self.now_us += span_us
        if self.now_us >= top.end_us or (top.queue and top.queue[0][0] < self.now_us):
            heappush(top.queue, (self.now_us, next(top.order), self.task))
            top.main.switch()
        if self.watchdog_us and self.now_us - self.fed_us > self.watchdog_us:
            raise SystemExit("the watchdog bit")  # which nothing on a board catches
        if self.radio:
            self.radio.catch_up()
        if self.is_interrupted:
            self.is_interrupted = False
            raise KeyboardInterrupt

    def wait_rtos_step(self):
        self.spend(RTOS_STEP_US - self.now_us % RTOS_STEP_US)


def ticks_ms():
    me = board()
    me.now_us += 5
    return me.counter_ms(me.now_us) % WRAP_MS


def _lightsleep(span_ms):
    me = board()
    assert span_ms > 0, "an ESP32 would sleep for ever"
    assert me.has_failed or not (me.radio and me.radio.is_on), "the radio must be off first"
    span_us = int(span_ms * 1000 * (me.random.random() if me.wakes_early else 1))
    me.slept_us += span_us
    me.spend(span_us + 1200)


class _Watchdog:
    def __init__(self, timeout):
        board().watchdog_us = timeout * 1000
        self.feed()

    def feed(self):
        board().fed_us = board().now_us


def _collect():
    board().collections += 1
    board().spend(8000)


class _Poll:
    def register(self, stream, events):
        pass

    def poll(self, timeout_ms):
        me = board()
        end_us = me.now_us + timeout_ms * 1000
        me.spend(30)
        while True:
            if me.host:
                me.input += me.host.read()
            if me.input or me.now_us >= end_us:
                return [None] if me.input else []
            me.wait_rtos_step()


def _read_stdin(size):
    me = board()
    data, me.input = me.input[:size], me.input[size:]
    assert len(data) == size, "this read would block"
    return data


def _write_stdout(data):
    """The worst of both ports: a UART's small FIFO, and native USB's stall on a full host."""
    me = board()
    me.fifo_empty_us = max(me.fifo_empty_us, me.now_us) + len(data) * 87
    while me.fifo_empty_us - me.now_us > 128 * 87:
        me.stalls += 1
        me.wait_rtos_step()
    if me.host and me.host.write(data) < len(data):
        me.stalls += 1
        me.spend(500_000)


def _write_file(path, data):
    board().spend(30_000)
    board().files[path] = data
    return True


machine = SimpleNamespace(
    lightsleep=_lightsleep,
    WDT=_Watchdog,
    Pin=lambda number: number,
    SPI=lambda bus, *, baudrate, sck, mosi, miso: (bus, sck, mosi, miso),
)
sensor = SimpleNamespace(read=lambda node, cycle: board().read(node, cycle))


def install(monkeypatch, libraries):
    """`libraries` are further modules, by name."""
    for name, module in (libraries | {"machine": machine, "orchid_sensor": sensor}).items():
        monkeypatch.setitem(sys.modules, name, module)
    for name, function in {
        "ticks_ms": ticks_ms,
        "sleep_ms": lambda span_ms: board().spend(span_ms * 1000),
        "sleep_us": lambda span_us: board().spend(span_us),
    }.items():
        monkeypatch.setattr(time, name, function, raising=False)
    monkeypatch.setattr(storage, "read", lambda path: board().files.get(path, b""))
    monkeypatch.setattr(storage, "write", _write_file)

    from orchid_node.board import device, loop, usb

    heap = SimpleNamespace(collect=_collect, mem_free=lambda: 100_000)
    monkeypatch.setattr(loop, "gc", heap)
    monkeypatch.setattr(device, "gc", SimpleNamespace(**vars(heap) | {"collect": lambda: None}))
    monkeypatch.setattr(usb, "select", SimpleNamespace(poll=_Poll, POLLIN=1))
    streams = SimpleNamespace(buffer=SimpleNamespace(read=_read_stdin, write=_write_stdout))
    monkeypatch.setattr(usb, "sys", SimpleNamespace(stdin=streams, stdout=streams))
