"""The routes, as a client sees them."""

import asyncio
import json
import urllib.error
import urllib.request

import pytest
from prometheus_client.parser import text_string_to_metric_families

from orchid_gateway.queries.history import MAX_POINTS
from orchid_gateway.service import serve_page
from orchid_gateway.store import Store
from orchid_node import records
from support.live_sink import LiveSink, free_port, gateway_thread, wait_until
from support.sinks import VirtualSink, grid, reading, summary


def fetch(url, **options):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(url, **options)) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except urllib.error.URLError:
        return None, ""


async def ask(db, route, **options):
    async with serve_page(db, "0") as url:
        assert url.startswith("http://127.0.0.1:")
        code, text = await asyncio.to_thread(fetch, url + route, **options)
    return code, json.loads(text) if text.startswith("{") else text


async def test_network_and_status(store, db):
    sink = VirtualSink(store)
    sink.run_cycle(0, reading(1, 0, 9000, alarm=True) + records.health(1, 0, 2, 3, 4, -5, 3650))
    _, network = await ask(db, "api/network")
    assert network["nodes"][5] == {"node": "x2y1", "x": 2, "y": 1, "sink": False}
    assert network["sensors"][0] == {"name": "temperature", "unit": "°C"}
    _, status = await ask(db, "api/status")
    assert status["nodes"][1] == {
        "node": "x1y0",
        "sink": False,
        "problems": ["alarm"],
        "heard_at": "2026-01-01T00:00:02.000Z",
        "values": {"temperature": 90},
        "battery_mv": 3650,
        "queued": 2,
        "dropped": 3,
        "retries": 4,
        "clock_error_ms": -5,
    }
    assert [(alarm["node"], alarm["value"]) for alarm in status["alarms"]] == [("x1y0", 90)]


async def test_a_long_history_is_thinned_but_keeps_its_extremes(store, db):
    sink = VirtualSink()
    for cycle in range(2000):
        sink.run_cycle(
            cycle, reading(1, cycle, 9999 if cycle == 1001 else 100), reading(2, cycle, 7)
        )
    sink.connect(store)
    sink.exchange()
    points = (await ask(db, "api/history?node=x1y0&since=7d"))[1]["points"]
    assert len(points) <= MAX_POINTS
    assert sum(point["count"] for point in points) == 2000
    assert max(point["max"] for point in points) == 99.99
    span = "since=2026-01-01T00:10&until=2026-01-01T00:11"
    assert (await ask(db, f"api/history?node=x2y0&{span}"))[1]["points"] == [
        {
            "sampled_at": "2026-01-01T00:10:00.000Z",
            "min": 0.07,
            "mean": 0.07,
            "max": 0.07,
            "count": 1,
        }
    ]


async def test_the_history_of_summaries(db):
    with Store(db, grid(summary=True, emulated=True)) as store:
        VirtualSink(store).run_cycle(0, summary(0, 0, 1, [100, 200]), summary(3, 0, 1, [600]))
    [point] = (await ask(db, "api/history?node=all"))[1]["points"]
    assert [point[figure] for figure in ("min", "mean", "max", "count")] == [1, 3, 6, 3]


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("", "which node"),
        ("node=x1y0'--", "no node"),
        ("node=x1y0&sensor=wind", "no sensor"),
        ("node=x1y0&since=yesterday", "not a time"),
        ("node=x1y0&from=1h", "unknown parameter"),
    ],
)
async def test_a_bad_question_gets_its_cause(store, db, query, cause):
    code, body = await ask(db, f"api/history?{query}")
    assert code == 400
    assert cause in body["error"]


async def test_it_only_reads_and_only_under_its_own_name(store, db):
    assert (await ask(db, "api/status", method="POST"))[0] == 405
    assert (await ask(db, "static/../server.py"))[0] == 404
    assert (await ask(db, "api/status", headers={"Host": "elsewhere.example"}))[0] == 403
    assert (await ask(db, "api/status", headers={"Host": "localhost:1"}))[0] == 200


def test_health_and_metrics_follow_the_running_gateway(db):
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    odd = 'a "b"\\\nc'
    deployment = grid(2, 1, node_ids=["sink", odd])
    sink = LiveSink()
    with gateway_thread(db, [sink.listen()], deployment, http=str(port)):
        wait_until(lambda: fetch(f"{url}/health")[0] == 503)
        with sink:
            sink.send(7, reading(1, 7, 2150), reading(1, 7, 2150))
            wait_until(sink.drained)
            assert fetch(f"{url}/health")[0] == 200
            families = list(text_string_to_metric_families(fetch(f"{url}/metrics")[1]))
        wait_until(lambda: "no sink is connected" in fetch(f"{url}/health")[1])
    figures = {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}
    assert figures["orchid_value", odd, "temperature"] == 21.5
    assert figures["orchid_cycle",] == 7
    for name in ("stored_total", "repeated_total", "sinks_connected"):
        assert figures[f"orchid_{name}",] == 1
