"""orchid export, status and view, as a user runs them."""

import csv
import io
import json
import signal
import subprocess
import sys
import time

import pytest

from orchid.cli import main
from orchid_gateway.store import Store
from orchid_node import records
from support.sinks import VirtualSink, grid, reading, summary

ORCHID = [sys.executable, "-c", "from orchid.cli import main; main()"]
COLUMNS = ["node", "cycle", "sensor", "value", "sampled_at", "received_at"]


@pytest.fixture
def db(tmp_path):
    return tmp_path / "readings.db"


@pytest.fixture
def orchid(db, monkeypatch, capsys):
    """Returns standard output, or with `refused` the message."""

    def run(command, *arguments, refused=False):
        monkeypatch.setattr(sys, "argv", ["orchid", command, "--db", str(db), *arguments])
        with pytest.raises(SystemExit) as end:
            main()
        out, err = capsys.readouterr()
        assert end.value.code == (2 if refused else 0), err
        assert not (refused and out)
        return err if refused else out

    return run


@pytest.fixture
def store(db):
    with Store(db, grid(emulated=True)) as store:
        yield store


@pytest.fixture
def sink(store):
    """Four cycles of two nodes with two sensors."""
    sink = VirtualSink(store)
    for cycle in range(4):
        made = [reading(n, cycle, 100 * cycle + 10 * n + s, s) for n in (2, 1) for s in (0, 1)]
        sink.run_cycle(cycle, *made)
    return sink


def rows(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def test_both_formats_have_the_six_columns(sink, orchid):
    times = ["2026-01-01T00:01:00.000Z", "2026-01-01T00:01:02.000Z"]
    table = rows(orchid("export"))
    documents = [json.loads(line) for line in orchid("export", "--format", "jsonl").splitlines()]
    assert len(table) == len(documents) == 16
    assert list(table[5]) == list(documents[5]) == COLUMNS
    assert list(table[5].values()) == ["x1y0", "1", "rain", "1.11", *times]
    assert list(documents[5].values()) == ["x1y0", 1, "rain", 1.11, *times]


@pytest.mark.parametrize(
    ("arguments", "values"),
    [
        ("--node x2y0 --sensor rain", [0.21, 1.21, 2.21, 3.21]),
        ("--node x1y0 --node x2y0 --sensor rain --since 30s", [3.11, 3.21]),
        ("--node x1y0 --since 2026-01-01T02:01+02:00 --until 2026-01-01T00:02Z", [1.1, 1.11]),
        ("--node x2y2", []),
        ("--since 2027-01-01", []),
    ],
)
def test_selections(sink, orchid, arguments, values):
    assert [float(row["value"]) for row in rows(orchid("export", *arguments.split()))] == values


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("export --node x9y9", "no node 'x9y9'"),
        ("export --sensor wind", "there are: temperature, rain"),
        ("export --since noon", "not a time"),
        ("export --since 1h --until 2h", "earlier"),
        ("export --follow --until 1h", "no end"),
        ("export --format xml", "xml"),
        ("status --db nowhere.db", "no database"),
        ("view --http nowhere", "not an address"),
    ],
)
def test_bad_input_names_its_cause(sink, orchid, arguments, cause):
    assert cause in orchid(*arguments.split(), refused=True)


def test_names_stay_text_and_values_stay_exact(db, orchid):
    names = ["sink", "=1+1", 'a,"b"\nc', "-3", "Zoë"]
    values = [-2_000_000_000, 1_999_999_999, -1, 29]
    with Store(db, grid(5, 1, node_ids=names)) as store:
        VirtualSink(store).run_cycle(0, *(reading(n, 0, v) for n, v in enumerate(values, 1)))
    table = rows(orchid("export"))
    assert [row["node"] for row in table] == ["'=1+1", *names[2:]]
    assert [row["value"] for row in table] == ["-20000000.0", "19999999.99", "-0.01", "0.29"]
    lines = orchid("export", "--format", "jsonl").splitlines()
    assert [json.loads(line)["node"] for line in lines] == names[1:]


def test_partial_summaries_are_merged_and_alarms_stand_beside_them(db, orchid):
    with Store(db, grid(summary=True)) as store:
        sink = VirtualSink(store)
        sink.run_cycle(0, summary(0, 0, 1, [100, 9000]), reading(3, 0, 9000, alarm=True))
        sink.run_cycle(1, summary(0, 0, 1, [100, 9000]), summary(0, 0, 2, [-100]))
    table = rows(orchid("export"))
    assert [(row["node"], row["sensor"], row["value"]) for row in table] == [
        ("all", "temperature.count", "3"),
        ("all", "temperature.min", "-1.0"),
        ("all", "temperature.max", "90.0"),
        ("all", "temperature.mean", "30.0"),
        ("x0y1", "temperature", "90.0"),
    ]
    assert table[0]["received_at"] == "2026-01-01T00:01:02.000Z"
    assert rows(orchid("export", "--sensor", "temperature.mean")) == table[3:4]
    assert rows(orchid("export", "--node", "all", "--sensor", "temperature")) == table[:4]
    assert rows(orchid("export", "--node", "x0y1")) == table[4:]


def test_follow_starts_at_the_newest_cycle_and_misses_no_late_reading(sink, db):
    command = [*ORCHID, "export", "--db", db, "-f", "--sensor", "rain", "--format", "jsonl"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as follower:
        try:
            values = (json.loads(line)["value"] for line in follower.stdout)
            assert [next(values), next(values)] == [3.11, 3.21]
            sink.run_cycle(4, reading(1, 4, 7) + reading(1, 4, 8, 1) + reading(5, 0, 9, 1))
            assert [next(values), next(values)] == [0.08, 0.09]
        finally:
            follower.send_signal(signal.SIGTERM)
    assert follower.returncode == 0


def test_status_lists_the_nodes_in_trouble(db, orchid):
    with Store(db, grid(7, 1)) as store:
        sink = VirtualSink()
        sink.now_s = time.time() - 600
        sink.connect(store)
        for cycle in range(10):
            made = [reading(1, cycle, 1), reading(2, max(0, cycle - 1), 1), reading(3, cycle, 1)]
            made += [records.health(3, cycle, 4, 5, 6, 0, 3300 - cycle)]
            made += [records.health(1, cycle, 0, 0, 0, 0, 0), reading(4, cycle, 1, alarm=True)]
            sink.run_cycle(cycle, *made, *([reading(5, cycle, 1)] if cycle < 5 else []))
    problems = [node["problems"] for node in json.loads(orchid("status", "--json"))["nodes"]]
    assert problems == [[], [], ["late"], ["low battery"], ["alarm"], ["silent"], ["silent"]]
    table = [" ".join(line.split()) for line in orchid("status", "--log", "1").splitlines()]
    assert table[2].startswith("x3y0 low battery ")
    assert table[2].endswith(" 3.29 V 4 5 6")
    assert table[5] == "x6y0 silent never - - - -"
    assert table[7] == "Cycle 9: 2 of 7 nodes ok, 1 alarm, 2 silent, 1 low battery, 1 late."
    assert table[8].endswith("sink x0y0 connected (boot 1)")
    assert "x1y0" in orchid("status", "--all")
    assert "low battery" not in orchid("status", "--low-battery-mv", "3000")


def test_under_summaries_silence_is_judged_by_health_reports(db, orchid):
    with Store(db, grid(3, 1, summary=True, emulated=True)) as store:
        sink = VirtualSink(store)
        sink.run_cycle(0, records.health(2, 0, 0, 0, 0, 0, 0))
        sink.run_cycle(1, reading(1, 1, 1, alarm=True))
        for cycle in range(2, 14):
            sink.run_cycle(cycle, *[records.health(1, 5, 0, 0, 0, 0, 0)] * (cycle == 5))
    problems = [node["problems"] for node in json.loads(orchid("status", "--json"))["nodes"]]
    assert problems == [[], [], ["silent"]]


def test_status_follows_a_sink_that_has_moved(store, sink, orchid):
    moved = VirtualSink(store, node=8)
    moved.now_s = sink.now_s + 600
    moved.run_cycle(14, reading(0, 14, 1))
    nodes = json.loads(orchid("status", "--json"))["nodes"]
    assert [node["node"] for node in nodes if node["sink"]] == ["x2y2"]


def test_a_missing_extra_is_named(sink, orchid, monkeypatch):
    monkeypatch.delitem(sys.modules, "orchid_gateway.web.server", raising=False)
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    assert 'pip install ".[serve]"' in orchid("view", "--http", "0", refused=True)


def test_the_benchmark_counts_what_survives_a_kill(tmp_path):
    from orchid.bench.gateway import run

    figures = run(readings=4400, folder=tmp_path)
    assert figures["stored"] == figures["sent"] == 4400
