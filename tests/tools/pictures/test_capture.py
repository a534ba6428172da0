"""Captures, as tshark reads them with our dissector."""

import struct
import subprocess
from collections import Counter
from pathlib import Path
from random import Random

import pytest

from orchid.emulation.capture import open_capture
from orchid.errors import OrchidError
from orchid_emulator.air import Transmission
from orchid_emulator.strangers import mischief
from orchid_node import records
from orchid_node.protocol import frames
from support.live_sink import program, sql


def tshark(capture, *names):
    """For each packet, the values of these fields. Fails if the dissector stumbles."""
    fields = ["_ws.lua.error", "_ws.malformed", *(f"orchid.{name}" for name in names)]
    script = f"lua_script:{Path(capture).with_suffix('.lua')}"
    command = [program("tshark"), "-n", "-X", script, "-r", capture, "-T", "fields"]
    run = subprocess.run(
        command + [f"-e{field}" for field in fields], capture_output=True, encoding="utf-8"
    )
    assert run.returncode == 0 and "Lua" not in run.stderr, run.stderr
    rows = [line.split("\t") for line in run.stdout.splitlines()]
    assert not any(row[0] or row[1] for row in rows)
    as_digits = {"True": "1", "False": "0"}  # from Wireshark 4.2 on
    return [
        {name: as_digits.get(v, v) for name, v in zip(names, row[2:], strict=True) if v}
        for row in rows
    ]


def frame(kind, body, source=0, destination=1):
    header = struct.pack(frames.HEADER_FORMAT, kind, source, destination, 70_000, -250, 9)
    return frames.seal(b"key", header + body)


def record(code, value):
    return struct.pack(records.READING_FORMAT, 1, code, 513, value)


SUMMARY = struct.pack(records.SUMMARY_FORMAT, 0, records.SUMMARY | 2, 4, 5, 6, -150, 725, -(10**12))
SAMPLES = [
    (
        frame(frames.DATA | frames.MORE | frames.CARRIED, record(31, -1234)),
        "type=0 src=0 dst=1 cycle=70000 offset_ms=-250 seq=9 sender=東京 addressee=%s data.more=1 "
        "data.alarm=0 data.carried=1 data.shaky=0 record=reading record.origin=1 record.node=%s "
        "record.sensor=31 record.cycle=513 record.value=-12.34 airtime_us=1500",
    ),
    (
        frame(frames.DATA | frames.HAS_ALARM, record(records.ALARM | 3, 9900) + SUMMARY),
        "data.alarm=1 record=alarm,summary record.sensor=3,2 record.value=99 summary.serial=5 "
        "summary.count=6 summary.min=-1.5 summary.max=7.25 summary.sum=-10000000000",
    ),
    (
        frame(frames.DATA | frames.SHAKY, records.health(0, 8, 300, 400, 5, -6, 3100)),
        "data.shaky=1 record=health,health health.queued=300 health.dropped=400 health.retries=5 "
        "health.clock_error_ms=-6 health.battery_mv=3100",
    ),
    (frame(frames.DATA, b""), "type=0"),
    (
        frame(frames.ACK | frames.CLEAN, struct.pack(frames.ACK_FORMAT, -1200, 3, 500)),
        "type=1 ack.refused=0 ack.clean=1 ack.late_us=-1200 ack.age=3 ack.rank=500",
    ),
    (
        frame(
            frames.BEACON | frames.SHAKY,
            struct.pack(frames.BEACON_FORMAT + "HH", -40, 66_000, 1, 0xFFFF, 1),
            destination=frames.EVERYBODY,
        ),
        "type=2 beacon.every_cycle=1 beacon.late_us=-40 beacon.epoch=66000 beacon.root=1 "
        "beacon.sink=65535,1",
    ),
    (
        frame(frames.KNOCK | frames.RANKED, struct.pack(frames.KNOCK_FORMAT, 300, 67, 2, 1)),
        "type=3 knock.ranked=1 knock.rank=300 knock.color=67 knock.sink=2 knock.place=1",
    ),
]


def capture(path, sender, sent):
    with open_capture(path, ["東京", "%s"]) as write:
        for at_ms, each in enumerate(sent):
            write(Transmission(at_ms, at_ms + 1.5, sender, each, "heard"))
    return path


def test_every_field_of_every_frame_and_record(tmp_path):
    wanted = [dict(pair.split("=") for pair in text.split()) for _, text in SAMPLES]
    path = capture(tmp_path / "all.pcap", 0, [each for each, _ in SAMPLES])
    packets = tshark(path, "unreadable", *{name for fields in wanted for name in fields})
    for packet, fields in zip(packets, wanted, strict=True):
        assert {name: packet.get(name) for name in fields} == fields
        assert "unreadable" not in packet


def test_garbage_is_shown_and_never_trips_the_dissector(tmp_path):
    random, whole = Random(1), [each for each, _ in SAMPLES]
    garbage = [each[:size] for each in whole for size in range(len(each))]
    garbage += [mischief(random, each) for each in whole * 100]
    garbage += [frame(kind, random.randbytes(size)) for kind in range(256) for size in (6, 8, 40)]
    packets = tshark(capture(tmp_path / "junk.pcap", 7, garbage), "stranger", "unreadable")
    for sent, packet in zip(garbage, packets, strict=True):
        assert packet["stranger"] == "1"
        if len(sent) < frames.HEADER_BYTES + frames.TAG_BYTES or sent[0] >> 6 != 1:
            assert "unreadable" in packet


def test_a_run_agrees_with_its_figures_and_its_database(orchid):
    figures = orchid(
        "emulate --grid 7x7 --range 1.5 --cycles 6 --loss 0.1 --kill 0.15@1 --strangers 2 "
        "--db run.db --capture run.pcap"
    )
    names = "stranger", "type", "fate", "addressee", "unreadable"
    packets = tshark("run.pcap", *names, "record", "record.node", "record.value")
    assert len(packets) == figures["frames_sent"]
    fates = Counter(packet["fate"] for packet in packets)
    assert (fates["3"], fates["6"]) == tuple(figures["frames_lost"][c] for c in ("faded", "dead"))
    own = [packet for packet in packets if packet["stranger"] == "0"]
    assert len(own) < len(packets)
    assert {packet["type"] for packet in own} == set("0123")
    assert not any("unreadable" in packet for packet in own)

    arrived = set()
    for packet in own:
        if packet.get("addressee") == "x3y3" and packet["fate"] == "0" and "record.value" in packet:
            origins = zip(
                packet["record"].split(","), packet["record.node"].split(","), strict=True
            )
            readers = [node for kind, node in origins if kind == "reading"]
            arrived.update(zip(readers, map(float, packet["record.value"].split(",")), strict=True))
    assert arrived == set(sql(Path("run.db").resolve(), "SELECT node, value FROM readings"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--capture run.txt", "must end in .pcap"),
        ("--capture nowhere/run.pcap", "no folder nowhere"),
        ("--capture mine.pcap", "would replace mine.lua"),
        ("--report nowhere/run.html", "no folder nowhere"),
        ("--report mine.lua", "must end in .html"),
        ("--report run.html --db run.html", "same name"),
    ],
)
def test_bad_outputs_are_refused_before_the_run(orchid, flags, message):
    Path("mine.lua").write_text("print(1)")
    with pytest.raises(OrchidError, match=message):
        orchid(f"emulate --cycles 1000000 {flags}")
    assert [path.name for path in Path().iterdir()] == ["mine.lua"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("count", [1, 10_000])
def test_a_full_disk_is_named(tmp_path, count):
    (tmp_path / "full.pcap").symlink_to("/dev/full")
    with pytest.raises(OrchidError, match=r"full\.pcap: No space left"):
        capture(tmp_path / "full.pcap", 0, [SAMPLES[0][0]] * count)


def test_micropython_processes_put_the_same_bytes_on_the_air(orchid):
    program("micropython")
    command = "emulate --grid 3x3 --range 1 --cycles 3 --loss 0.1"
    assert orchid(f"{command} --capture a.pcap --micropython all")["delivered"]
    orchid(f"{command} --capture b.pcap")
    assert Path("a.pcap").read_bytes() == Path("b.pcap").read_bytes()
    with pytest.raises(OrchidError, match="--micropython 'x9y9'"):
        orchid(f"{command} --micropython x9y9")
