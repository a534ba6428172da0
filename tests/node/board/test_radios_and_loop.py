"""The real board loop and drivers, on a line of four boards whose libraries are fakes."""

import json
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from orchid.api import design_for
from orchid_gateway.queries.readings import Readings, Selection, end_position
from orchid_gateway.session import Session
from orchid_gateway.store import Reader, Store
from orchid_node.protocol.layout import muster_leads_ms
from support.boards import bench_top
from support.boards.radios import LIBRARIES

PINS = {"spi": 1, "sck": 9, "mosi": 10, "miso": 11, "cs": 8, "reset": 12}
ESPNOW = {"name": "espnow", "channel": 6}
LORA = {"name": "lora", "duty_limit": 1, "bandwidth_khz": 500}
SX1262 = LORA | {"chip": "sx1262", "pins": PINS | {"busy": 13, "dio1": 14}}
SX1276 = LORA | {"chip": "sx1276", "pins": PINS | {"dio0": 13}}
EACH_RADIO = pytest.mark.parametrize(
    "radio", [ESPNOW, SX1262, SX1276], ids=["espnow", "sx1262", "sx1276"]
)


class Host:
    """The gateway's own code. While it is stopped, the system buffers 4 KiB for it."""

    def __init__(self, store, board):
        self._session, self._board = Session(store, "sink", 3), board
        self._flushed_s = 0
        self.is_stopped, self._buffer = False, b""

    def write(self, data):
        taken = data[: 4096 - len(self._buffer)]
        self._buffer += taken
        return len(taken)

    def read(self):
        now_s = 1.8e9 + self._board.now_us / 1e6
        if self.is_stopped or now_s < self._flushed_s + 0.1:
            return b""
        self._session.feed(self._buffer, now_s)
        self._buffer, self._flushed_s = b"", now_s
        return self._session.flush(now_s)


class Line:
    def __init__(self, resources, db, radio, **settings):
        line = {"grid": "4x1", "range": 1, "sinks": ["0,0"], "period": 2, "radio": radio}
        self.design = design = design_for(None, line | settings)
        self.top = resources.enter_context(closing(bench_top.BenchTop(design)))
        self.sink, *self.nodes = self.top.boards
        for board in self.top.boards:
            board.files["orchid/key.bin"] = design.site_key(bench_top.KEY)
        self._db = db
        self._store = resources.enter_context(Store(db, design.deployment(bench_top.KEY)))
        self.sink.host = Host(self._store, self.sink)

    def run_until(self, cycle):
        constants = self.design.constants
        self.top.run_until(
            (500 + muster_leads_ms(constants)[0] + cycle * constants.period_ms) / 1e3
        )

    def stored(self, cycles):
        self._store.commit()
        with Reader(self._db) as reader:
            rows = Readings(reader, Selection()).stored(end_position(reader))
            return sorted((row[0], row[1], float(row[3])) for row in rows if row[1] < cycles)

    def retries(self):
        return sum(board.device.core.link.retries for board in self.nodes)


def every_reading(cycles):
    return [(f"x{x}y0", c, round(x + c / 100, 2)) for x in (1, 2, 3) for c in range(cycles)]


@pytest.fixture
def line(monkeypatch, tmp_path):
    bench_top.install(monkeypatch, LIBRARIES)
    monkeypatch.setattr("orchid_node.board.console.AWAKE_MS", 1000)
    with ExitStack() as resources:
        yield lambda radio=ESPNOW, **more: Line(resources, tmp_path / "r.db", radio, **more)


@EACH_RADIO
def test_three_hops_deliver_without_a_retry_across_the_wrap_of_the_ticks(line, radio):
    network = line(radio)
    network.run_until(1)
    slept_before = [board.slept_us for board in network.nodes]
    network.run_until(6)
    assert network.stored(6) == every_reading(6)
    assert network.retries() == 0
    assert network.sink.stalls == network.sink.slept_us == 0
    for board, before_us in zip(network.nodes, slept_before, strict=True):
        assert board.counter_ms(board.now_us) % (1 << 30) < board.counter_ms(0) % (1 << 30)
        assert board.slept_us - before_us > 0.5 * 5 * 2e6
        assert board.collections >= 6
        assert board.device._errors == {}


@EACH_RADIO
def test_full_frames_travel(line, radio):
    names = [f"s{n}" for n in range(30)]
    network = line(radio, sensors=names, period=5)
    for board in network.nodes:
        board.read = lambda node, cycle: dict.fromkeys(names, 1.5)
    network.run_until(2)
    assert len(network.stored(2)) == 2 * 3 * 30
    assert max(len(frame.data) for frame in network.top.frames) > 150
    assert network.retries() == 0


@EACH_RADIO
def test_a_radio_that_raises_loses_no_reading(line, radio):
    network = line(radio)
    network.run_until(1)
    network.nodes[1].radio_failures = 0.2
    network.run_until(4)
    network.nodes[1].radio_failures = 0
    network.run_until(8)
    assert "ETIMEDOUT" in network.nodes[1].device._errors["radio"]
    assert network.stored(7) == every_reading(7)


def test_a_frame_is_not_read_while_the_other_core_still_queues_it(line):
    network = line()
    network.run_until(3)
    assert [board.device._errors for board in network.top.boards] == [{}] * 4


def test_an_sx127x_that_is_asked_for_more_power_does_not_give_less(line):
    network = line(SX1276 | {"power_dbm": 20})
    network.top.run_until(0.1)
    assert network.sink.radio.power_dbm == 17


def test_sleeps_that_end_early_cost_no_slot(line):
    network = line()
    for board in network.nodes:
        board.wakes_early = True
    network.run_until(4)
    assert (network.stored(4), network.retries()) == (every_reading(4), 0)


def test_a_long_period_feeds_the_watchdog(line):
    network = line(period=12)
    network.run_until(1.2)
    assert network.stored(1) == every_reading(1)
    assert all(0 < board.watchdog_us < 10e6 for board in network.top.boards)


def test_a_radio_that_starts_slowly_is_started_earlier(line):
    network = line(sample_ms=200)
    network.nodes[1].wifi_startup_us = 110_000
    network.run_until(2)
    retries = network.retries()
    network.run_until(6)
    assert network.stored(6) == every_reading(6)
    assert network.retries() == retries


def test_a_sensor_that_raises_or_overruns_costs_only_its_own_reading(line):
    network = line()
    relay = network.nodes[0]

    def read(node, cycle):
        if cycle == 1:
            raise OSError(19, "ENODEV")
        relay.spend(1_000_000 * (cycle == 2))  # through all of its slots
        return 1 + cycle / 100

    relay.read = read
    network.run_until(5)
    assert network.stored(5) == [row for row in every_reading(5) if row[:2] != ("x1y0", 1)]
    assert network.retries() > 0
    assert "ENODEV" in relay.device._errors["sensor"]


def test_a_strangers_long_frame_is_passed_over(line):
    network = line()
    network.run_until(0.5)
    network.sink.radio.enqueue(bytes(1400), network.sink.now_us)
    network.run_until(2)
    assert network.stored(2) == every_reading(2)
    assert (network.sink.device._errors, network.sink.device.core.link.forged) == ({}, 0)


def test_a_frame_with_a_wild_stamp_does_not_deafen_a_board(line):
    network = line()
    network.top.run_until(0.3)  # the nodes are scanning, and the sink has not yet called
    board = network.nodes[0]
    board.radio.enqueue(bytes(30), board.now_us + 3600e6)
    network.run_until(2)
    assert network.stored(2) == every_reading(2)


def test_the_sink_holds_its_slots_and_its_readings_while_no_host_reads(line):
    names = [f"s{n}" for n in range(30)]
    network = line(sensors=names)
    for board in network.nodes:
        board.read = lambda node, cycle: dict.fromkeys(names, 1.5)
    network.run_until(0.9)
    network.sink.host.is_stopped = True
    network.sink.device.core.uplink._patience_ms = 60_000  # so that it fills the host's buffer
    network.run_until(8)
    assert (len(network.stored(8)), network.retries()) == (90, 0)
    assert network.sink.device.core.uplink.kept_bytes > 4096
    network.sink.host.is_stopped = False
    network.run_until(10)
    assert len(network.stored(8)) == 8 * 90


def test_a_host_gets_an_answer_and_keeps_the_board_awake(line, monkeypatch):
    network = line()
    network.run_until(1.5)
    monkeypatch.setattr("orchid_node.board.console.AWAKE_MS", 30_000)
    board, written = network.nodes[2], bytearray()
    board.input = b"#O?\r\n"
    board.host = SimpleNamespace(read=bytes, write=lambda data: written.extend(data) or len(data))
    network.run_until(2.5)
    slept_us = board.slept_us
    network.run_until(4)
    status = json.loads(written.strip().removeprefix(b"#O!"))
    assert (status["identity"]["id"], status["in_step"]) == ("x3y0", True)
    assert board.slept_us == slept_us


@EACH_RADIO
def test_ctrl_c_ends_the_loop_wherever_it_is_and_calls_the_watchdog_off(line, radio):
    network = line(radio)
    network.run_until(0.5)
    for board in network.top.boards:  # the sink in its driver, the others asleep
        board.is_interrupted = True
    network.run_until(2)
    for board in network.top.boards:
        assert isinstance(board.ended_by, KeyboardInterrupt)
        assert board.watchdog_us >= 3600e6
