"""The sink's end of the line protocol, against a host written from docs/gateway.md alone."""

import base64
import hashlib
import random
import struct
import subprocess
from pathlib import Path

import pytest

import orchid_node
from orchid_gateway.session import Session
from orchid_gateway.store import Store
from orchid_node.uplink import POLL_BYTES, Uplink
from support.live_sink import program, sql
from support.sinks import EPOCH_S, KEY, grid

NONCE = b"twelve bytes"


def line(kind, body, key=b""):
    head = b"#O1" + kind
    return head + base64.b64encode(body + hashlib.sha256(key + head + body).digest()[:8]) + b"\n"


def hello(nonce=NONCE):
    return line(b"H", nonce + struct.pack("<I", 3000))


class Bench:
    def __init__(self, capacity_bytes=1000):
        self.room = 1 << 30
        self.written = b""
        self.uplink = Uplink(KEY, 7, 3, self.write, capacity_bytes)
        self.uplink.begin_cycle(5, 0)

    def write(self, data):
        taken = data[: self.room]
        self.room -= len(taken)
        self.written += taken
        return len(taken)

    def poll(self, tick_ms, heard=b""):
        """Returns the kind and body of each whole line, after checking its tag."""
        self.uplink.poll(tick_ms, heard)
        while self.uplink.busy:
            self.uplink.poll(tick_ms, b"")
        *whole, self.written = self.written.split(b"\n")
        found = []
        for text in whole:
            kind, body = text[3:4], base64.b64decode(text[4:], validate=True)[:-8]
            if kind == b"W":
                self.key = hashlib.sha256(b"orchid lines" + KEY + body[:22]).digest()[:16]
                assert body[22:] == hashlib.sha256(b"proof" + self.key).digest()[:16]
            assert text + b"\n" == line(kind, body, b"" if kind == b"W" else self.key)
            found.append((kind, body))
        return found

    def payloads(self, tick_ms, heard=b""):
        return [body[9:] for kind, body in self.poll(tick_ms, heard) if kind == b"D"]

    def confirm(self, offset):
        return line(b"C", struct.pack("<I", offset), self.key)


def test_it_is_silent_until_a_host_speaks_then_follows_the_documented_format():
    bench = Bench()
    bench.uplink.offer(5, b"abc")
    assert bench.poll(100) == []
    welcome, time, data = bench.poll(250, hello())
    assert (welcome[0], welcome[1][:22]) == (b"W", NONCE + struct.pack("<HII", 7, 3, 250))
    assert time == (b"T", struct.pack("<IIIq", 250, 5, 5, 250))
    assert data == (b"D", struct.pack("<IBI", 0, 3, 5) + b"abc")


def test_host_lines_are_short_and_hold_no_control_character(tmp_path):
    with Store(tmp_path / "a.db", grid()) as store:
        greeting = Session(store).greeting(0)
    assert len(greeting) < 40
    assert greeting[:-1].decode("ascii").isprintable()


def test_a_full_buffer_refuses_until_a_confirmation_makes_room():
    bench = Bench(capacity_bytes=30)
    assert [bench.uplink.offer(5, bytes([n]) * 9) for n in range(3)] == [True, True, False]
    bench.poll(0, hello())
    assert not bench.uplink.offer(5, b"wraps all")
    bench.poll(1, bench.confirm(14))
    assert bench.uplink.offer(5, b"wraps all")
    assert bench.payloads(2) == [b"wraps all"]


def test_what_was_not_confirmed_is_sent_again_to_the_next_host():
    bench = Bench()
    for payload in (b"one", b"two"):
        bench.uplink.offer(5, payload)
    bench.poll(0, hello())
    assert bench.payloads(1, bench.confirm(8) + hello(b"another host")) == [b"two"]


def test_confirmations_that_are_stale_unkeyed_or_too_far_drop_nothing():
    bench = Bench()
    bench.uplink.offer(5, b"one")
    bench.poll(0, hello())
    stale = bench.confirm(8)
    bench.poll(1, hello(b"another host"))
    bench.poll(2, stale + line(b"C", struct.pack("<I", 8)) + bench.confirm(9))
    assert bench.uplink.kept_bytes == 8


def test_it_falls_quiet_when_the_host_does_and_wakes_when_greeted():
    bench = Bench()
    bench.uplink.offer(5, b"one")
    bench.poll(0, hello())
    bench.uplink.offer(5, b"two")
    assert bench.payloads(2900) == [b"two"]
    bench.uplink.offer(5, b"three")
    bench.uplink.begin_cycle(6, 3000)
    assert bench.poll(3100) == []
    assert bench.payloads(9000, hello()) == [b"one", b"two", b"three"]


def test_a_slow_confirmation_wakes_it_without_a_repeat():
    bench = Bench()
    bench.uplink.offer(5, b"one")
    bench.poll(0, hello())
    bench.uplink.offer(5, b"two")
    assert bench.poll(5000) == []
    assert bench.payloads(6000, bench.confirm(8)) == [b"two"]


def test_one_poll_writes_a_bounded_amount():
    bench = Bench(capacity_bytes=20_000)
    while bench.uplink.offer(5, bytes(250)):
        pass
    bench.uplink.poll(0, hello())
    assert POLL_BYTES <= len(bench.written) < POLL_BYTES + 370
    assert bench.uplink.busy


def test_a_port_that_takes_little_or_nothing_gets_whole_lines_and_a_fresh_time():
    bench = Bench()
    bench.uplink.offer(5, b"one")
    bench.room = 69  # the welcome, and no more
    assert [kind for kind, _ in bench.poll(0, hello())] == [b"W"]
    found = []
    for tick_ms in range(700, 730):
        bench.room = 7
        found += bench.poll(tick_ms)
    assert found[0] == (b"T", struct.pack("<IIIq", 700, 5, 5, 700))
    assert found[1][1][9:] == b"one"


def test_ages_span_tick_wraps_and_jumps_of_the_cycle():
    bench = Bench()
    day_ms = 86_400_000
    for day, cycle in enumerate([*range(6, 20), *range(148, 168)], start=1):
        bench.uplink.begin_cycle(cycle, day * day_ms % 2**30)
    _, (_, body) = bench.poll((34 * day_ms + 5) % 2**30, hello())
    assert list(struct.iter_unpack("<IIq", body[4:])) == [(5, 19, 20 * day_ms + 5), (148, 167, 5)]


def test_noise_from_the_host_changes_nothing():
    rng = random.Random(1)
    bench = Bench()
    bench.uplink.offer(5, b"one")
    bench.poll(0, hello())
    for _ in range(2000):
        head = rng.choice([b"", b"#O1C", b"#O1H", hello()[:20], bench.confirm(8)[:12]])
        assert (
            bench.poll(1, head + rng.randbytes(rng.randrange(90)) + b"\n" * rng.randrange(2)) == []
        )
    assert bench.uplink.kept_bytes == 8
    for byte in b"noise" + bench.confirm(8):
        bench.poll(2, bytes([byte]))
    assert bench.uplink.kept_bytes == 0


def test_an_oversized_payload_is_a_mistake_of_the_caller():
    with pytest.raises(ValueError, match="too long"):
        Bench().uplink.offer(5, bytes(251))


ON_MICROPYTHON = """
import gc, struct, sys
from orchid_node.uplink import Uplink
uplink = Uplink(bytes(range(32)), 0, 1, sys.stdout.buffer.write, 4000)
free = []
for cycle in range(300):
    tick_ms = (cycle * 60000 - 90000) % 2**30
    uplink.begin_cycle(cycle, tick_ms)
    payload = b"".join(struct.pack("<HBHi", node, 0, cycle, cycle - node) for node in range(1, 9))
    assert uplink.offer(cycle, payload)
    uplink.poll(tick_ms, b"#O1C\\xff!=\\n#O1HA\\n" + sys.stdin.buffer.readline())
    while uplink.busy:
        uplink.poll(tick_ms, b"")
    sys.stdout.buffer.write(b"end\\n")
    if cycle in (50, 299):
        gc.collect()
        free.append(gc.mem_free())
assert free[1] > free[0] - 256, free
"""


def test_on_micropython_it_feeds_a_gateway_without_leaking(tmp_path):
    command = [program("micropython"), "-X", "heapsize=64k", "-c", ON_MICROPYTHON]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        Store(tmp_path / "a.db", grid(emulated=True)) as store,
        subprocess.Popen(command, cwd=Path(orchid_node.__file__).parents[1], **pipes) as board,
    ):
        session = Session(store)
        for cycle in range(300):
            now_s = EPOCH_S + 60 * cycle
            board.stdin.write(session.flush(now_s - 60).split(b"\n")[0] + b"\n")
            board.stdin.flush()
            while (text := board.stdout.readline()) not in (b"end\n", b""):
                session.feed(text, now_s)
    assert board.returncode == 0
    rows = sql(tmp_path / "a.db", "SELECT cycle, node, value FROM samples")
    assert rows == [(cycle, node, cycle - node) for cycle in range(300) for node in range(1, 9)]
    starts = sql(tmp_path / "a.db", "SELECT started_ms FROM cycles")
    assert starts == [((EPOCH_S + 60 * cycle) * 1000,) for cycle in range(300)]
