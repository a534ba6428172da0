"""Each reading's time, against the true start of its cycle."""

import pytest

from orchid_gateway.queries.history import history
from orchid_gateway.queries.readings import FOREVER_MS, Readings, Selection, end_position
from orchid_gateway.queries.status import status
from orchid_gateway.store import Reader, Store
from orchid_node import records
from support.live_sink import sql
from support.sinks import VirtualSink, grid, reading

pytestmark = pytest.mark.parametrize("ppm", [5000, -5000])


def run(sink, cycles):
    for cycle in cycles:
        sink.run_cycle(cycle, reading(1, cycle, cycle))


def worst_error_s(db, sink, count):
    rows = sql(db, "SELECT cycle, started_ms FROM samples JOIN cycles USING (cycle)")
    assert len(rows) == count
    return max(abs(started_ms / 1000 - sink.began_s[cycle]) for cycle, started_ms in rows)


def test_a_reading_that_arrives_hours_late(store, db, ppm):
    sink = VirtualSink(store, ppm=ppm)
    for cycle in range(200):
        sink.run_cycle(cycle)
    sink.run_cycle(200, reading(1, 3, 1))
    assert worst_error_s(db, sink, 1) < 0.01
    assert sql(db, "SELECT received_cycle FROM samples") == [(200,)]


def test_readings_buffered_over_a_restart_of_the_gateway(db, ppm):
    sink = VirtualSink(ppm=ppm)
    with Store(db, grid()) as store:
        sink.connect(store)
        run(sink, range(2))
    sink.session = None
    run(sink, range(2, 600))
    with Store(db, grid()) as store:
        sink.connect(store)
        run(sink, [600])
    assert worst_error_s(db, sink, 601) < 0.01


def test_readings_from_before_any_host_are_corrected_once_the_clock_is_measured(store, db, ppm):
    sink = VirtualSink(ppm=ppm)
    run(sink, range(300))
    sink.connect(store)
    run(sink, [300])
    assert 80 < worst_error_s(db, sink, 301) < 100
    run(sink, range(301, 312))
    assert worst_error_s(db, sink, 312) < 0.1


def test_a_jump_after_a_power_cut_while_no_host_listened(store, db, ppm):
    sink = VirtualSink(store, ppm=ppm)
    run(sink, range(20))
    sink.session = None
    sink.wait(777)
    sink.reboot()
    run(sink, range(148, 300))
    sink.connect(store)
    run(sink, [300])
    assert worst_error_s(db, sink, 20 + 153) < 0.1


def test_a_jump_in_the_middle_of_the_sinks_buffer(store, db, ppm):
    sink = VirtualSink(store, ppm=ppm)
    run(sink, range(20))
    sink.session = None
    run(sink, range(20, 60))
    sink.wait(13)
    run(sink, range(188, 230))
    sink.connect(store)
    run(sink, [230])
    assert worst_error_s(db, sink, 60 + 43) < 0.1


@pytest.mark.parametrize("jump", [0, 128])
def test_readings_that_nodes_held_while_the_sink_was_dead(store, db, ppm, jump):
    sink = VirtualSink(store, ppm=ppm)
    run(sink, range(20))
    sink.session = None
    for cycle in range(20, 100):
        sink.run_cycle(cycle)
    sink.reboot()
    sink.connect(store)
    sink.run_cycle(100 + jump, *(reading(1, cycle, 1) for cycle in range(20, 100)))
    assert worst_error_s(db, sink, 100) < 0.1


def test_readings_that_cut_off_nodes_numbered_the_old_way_after_a_jump(store, db, ppm):
    sink = VirtualSink(store, ppm=ppm)
    run(sink, range(20))
    old_s = {cycle: sink.now_s + (cycle - 20) * 60 / (1 + ppm / 1e6) for cycle in range(20, 50)}
    sink.reboot()
    sink.connect(store)
    run(sink, range(128, 160))
    sink.run_cycle(160, *(reading(2, cycle, 1) for cycle in old_s))
    sink.began_s |= old_s
    assert worst_error_s(db, sink, 20 + 32 + 30) < 0.1


def test_parts_that_keep_separate_time_are_dated_separately(db, ppm):
    site = grid(sinks=[0, 8], parts=[0, 0, 0, 0, 0, 0, 1, 1, 1])
    with Store(db, site) as store:
        first, second = VirtualSink(store, ppm=ppm), VirtualSink(store, node=8, ppm=-ppm)
        run(first, range(30))
        second.now_s = first.now_s
        for cycle in range(30):
            run(first, [30 + cycle])
            second.run_cycle(cycle, reading(7, cycle, 1), records.health(6, cycle, 0, 0, 0, 0, 0))
    began_s = {"x1y0": first.began_s, "x1y2": second.began_s}
    with Reader(db) as reader:
        later = Selection(since_ms=round(first.began_s[30] * 1000) - 1000)
        found = list(Readings(reader, later).stored(end_position(reader)))
        points = history(reader, "x1y2", "temperature", 0, FOREVER_MS)
        heard_ms = status(reader).nodes[6].heard_ms
    assert len(found) == 60
    assert all(abs(r.sampled_ms / 1000 - began_s[r.node][r.cycle]) < 0.01 for r in found)
    assert [p.sampled_ms for p in points] == [r.sampled_ms for r in found if r.node == "x1y2"]
    assert heard_ms == points[-1].sampled_ms
    assert sql(db, "SELECT count(*), count(DISTINCT sampled_at) > 88 FROM readings") == [(90, 1)]


def test_a_time_that_lay_in_a_buffer_while_the_host_was_frozen_is_not_believed(store, db, ppm):
    sink = VirtualSink(store, ppm=ppm)
    run(sink, range(20))
    sink.begin(20)
    sink.uplink.offer(20, reading(1, 20, 1))
    stale = sink.speak()
    sink.wait(45)
    sink.session.feed(stale, sink.now_s)
    sink.exchange()
    assert worst_error_s(db, sink, 21) < 0.1
