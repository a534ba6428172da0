"""Publishing, against a real Mosquitto on loopback."""

import json
import logging
import re
import socket
import subprocess
from contextlib import closing, contextmanager

import pytest
from paho.mqtt import client as paho

from orchid_gateway.errors import GatewayError
from orchid_gateway.mqtt.settings import parse_broker
from support.live_sink import LiveSink, free_port, gateway_thread, program, sql, wait_until
from support.sinks import grid, reading, summary

PASSWORD = "p@ss/word"


@pytest.fixture(autouse=True)
def _log_everything(caplog):
    caplog.set_level(logging.INFO, "orchid_gateway")


class Mosquitto:
    """Wants a password on both ports, and a client certificate on the one with TLS."""

    def __init__(self, folder):
        self.port, self.tls_port = free_port(), free_port()
        self.certificate, self.identity = folder / "certificate.pem", folder / "identity.pem"
        self._config = folder / "mosquitto.conf"
        key, passwords = folder / "key.pem", folder / "passwords"
        request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test"
        outputs = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out"]
        for command in (
            [program("openssl"), *request.split(), *outputs, self.certificate],
            [program("mosquitto_passwd"), "-b", "-c", passwords, "field", PASSWORD],
        ):
            subprocess.run(command, check=True, capture_output=True)
        self.identity.write_text(self.certificate.read_text() + key.read_text())
        self._config.write_text(
            f"user root\npassword_file {passwords}\n"  # `user` matters only when started as root
            f"persistence true\npersistence_location {folder}/\n"
            f"listener {self.tls_port} 127.0.0.1\nrequire_certificate true\n"
            f"cafile {self.certificate}\ncertfile {self.certificate}\nkeyfile {key}\n"
            f"listener {self.port} 127.0.0.1\n"
        )

    def start(self):
        command = [program("mosquitto"), "-c", self._config]
        self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        wait_until(self._answers)

    def close(self):
        self._process.terminate()
        self._process.wait()

    def settings(self, prefix="", **options):
        return parse_broker(f"mqtt://field@127.0.0.1:{self.port}/{prefix}", PASSWORD, **options)

    @contextmanager
    def subscriber(self):
        """Yields the messages so far. The broker keeps those that come between two of these."""
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, "watcher", clean_session=False)
        messages, subscribed = [], []
        client.username_pw_set("field", PASSWORD)
        client.on_message = lambda _client, _data, message: messages.append(message)
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.connect("127.0.0.1", self.port)
        client.subscribe("#", qos=1)
        client.loop_start()
        try:
            wait_until(lambda: subscribed)
            yield messages
        finally:
            client.disconnect()
            client.loop_stop()

    def _answers(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


@pytest.fixture
def broker(tmp_path):
    with closing(Mosquitto(tmp_path)) as broker:
        broker.start()
        yield broker


def on(messages, start):
    return [(m.topic, m.payload.decode()) for m in messages if m.topic.startswith(start)]


def cycles(messages):
    return [json.loads(payload)["cycle"] for _, payload in on(messages, "orchid/readings/")]


def test_readings_go_out_over_tls_with_a_password_and_a_certificate(db, broker):
    url = f"mqtts://field@127.0.0.1:{broker.tls_port}/farm/north"
    settings = parse_broker(url, PASSWORD, broker.certificate, broker.identity)
    with broker.subscriber() as messages:
        with LiveSink() as sink, gateway_thread(db, [sink.listen()], broker=settings):
            sink.send(4, reading(1, 4, 2150, alarm=True))
            [(topic, payload)] = wait_until(lambda: on(messages, "farm/north/readings/"))
        wait_until(lambda: len(on(messages, "farm/north/status")) == 2)
    assert [state for _, state in on(messages, "farm/north/status")] == ["online", "offline"]
    assert topic == "farm/north/readings/x1y0/temperature"
    columns = ["node", "cycle", "sensor", "value", "sampled_at", "received_at", "alarm"]
    assert json.loads(payload) == dict(
        zip(columns, *sql(db, "SELECT * FROM readings"), strict=True)
    )


@pytest.mark.parametrize("cause", ["Not authorized", "CERTIFICATE_VERIFY_FAILED"])
def test_a_refusal_is_reported_without_the_password_and_collection_goes_on(
    db, broker, caplog, cause
):
    scheme, port = ("mqtt", broker.port) if cause.startswith("Not") else ("mqtts", broker.tls_port)
    settings = parse_broker(f"{scheme}://field:mistaken@127.0.0.1:{port}")
    with LiveSink() as sink, gateway_thread(db, [sink.listen()], broker=settings):
        wait_until(lambda: cause in caplog.text)
        sink.send(0, reading(1, 0, 1))
        wait_until(sink.drained)
    assert "mistaken" not in caplog.text + repr(settings)


def test_an_outage_with_a_restart_of_the_gateway_in_it_loses_nothing(db, broker, caplog):
    with LiveSink() as sink:
        url = sink.listen()
        with gateway_thread(db, [url], broker=broker.settings()):
            with broker.subscriber() as messages:
                sink.send(0, reading(1, 0, 1))
                wait_until(lambda: cycles(messages) and sql(db, "SELECT sample FROM cursors")[0][0])
            broker.close()
            wait_until(lambda: "the broker has gone" in caplog.text)
            for cycle in range(1, 300):
                sink.send(cycle, reading(1, cycle, 1))
            wait_until(sink.drained)
        caplog.clear()
        with gateway_thread(db, [url], broker=broker.settings()):
            wait_until(lambda: "readings wait in the database" in caplog.text)
            broker.start()
            with broker.subscriber() as messages:
                wait_until(lambda: 299 in cycles(messages))
    assert cycles(messages) == list(range(1, 300))


def test_a_broker_that_never_answers_holds_up_neither_collection_nor_the_stop(db):
    with socket.create_server(("127.0.0.1", 0)) as mute, LiveSink() as sink:
        settings = parse_broker(f"mqtt://127.0.0.1:{mute.getsockname()[1]}")
        with gateway_thread(db, [sink.listen()], broker=settings):
            sink.send(0, reading(1, 0, 1))
            wait_until(sink.drained, timeout_s=8)
    assert sql(db, "SELECT sample FROM cursors") == [(0,)]


def test_home_assistant_learns_each_sensor_and_never_takes_a_late_reading_as_current(db, broker):
    deployment = grid(3, 1, node_ids=["sink", "shed/#1+", "shed #1"])
    settings = broker.settings(home_assistant=True)
    with (
        broker.subscriber() as messages,
        LiveSink() as sink,
        gateway_thread(db, [sink.listen()], deployment, broker=settings),
    ):
        sink.send(9, reading(1, 9, 2150) + reading(1, 8, 1) + reading(2, 9, 300))
        wait_until(lambda: len(on(messages, "orchid/state/")) >= 2)
    assert on(messages, "orchid/state/") == [
        ("orchid/state/shed%2F%231%2B/temperature", "21.5"),
        ("orchid/state/shed %231/temperature", "3.0"),
    ]
    assert cycles(messages) == [9, 8, 9]
    with broker.subscriber() as later:
        wait_until(lambda: len(on(later, "homeassistant/")) == 4)  # so they are retained
    configs = {topic: json.loads(payload) for topic, payload in on(later, "homeassistant/")}
    assert all(re.fullmatch(r"homeassistant/sensor/[a-zA-Z0-9_-]+/config", t) for t in configs)
    assert len({config["unique_id"] for config in configs.values()}) == 4
    assert len({config["device"]["identifiers"][0] for config in configs.values()}) == 2
    by_state = {config["state_topic"]: config for config in configs.values()}
    config = by_state["orchid/state/shed%2F%231%2B/temperature"]
    assert (config["unit_of_measurement"], config["device_class"]) == ("°C", "temperature")
    assert (config["availability_topic"], config["expire_after"]) == ("orchid/status", 180)


def test_home_assistant_learns_of_a_node_in_a_sinks_old_place(db, broker):
    settings = broker.settings(home_assistant=True)
    with (
        broker.subscriber() as messages,
        LiveSink() as sink,
        gateway_thread(db, [sink.listen()], grid(2, 1, sinks=[0, 1]), broker=settings),
    ):
        sink.send(9, reading(1, 9, 2150))
        wait_until(lambda: on(messages, "orchid/state/"))
    announced = [json.loads(config)["state_topic"] for _, config in on(messages, "homeassistant/")]
    assert announced == ["orchid/state/x1y0/temperature", "orchid/state/x1y0/rain"]


def test_a_late_part_publishes_its_summary_again(db, broker):
    def means():
        found = on(messages, "orchid/readings/all/temperature.mean")
        return [json.loads(payload)["value"] for _, payload in found]

    with (
        broker.subscriber() as messages,
        LiveSink() as sink,
        gateway_thread(db, [sink.listen()], grid(summary=True), broker=broker.settings()),
    ):
        sink.send(0, summary(0, 0, 1, [100, 200]))
        wait_until(means)
        sink.send(1, summary(3, 0, 1, [600]))
        wait_until(lambda: means() == [1.5, 3])


@pytest.mark.parametrize(
    "url",
    [
        "broker",
        "http://broker",
        "mqtt://user:secret@broker:99999",
        "mqtt://user:secret@[",
        "mqtt://broker/a/+",
        "mqtt://broker/a/#",
        "mqtt://broker/$SYS",
        "mqtt://:secret@broker",
    ],
)
def test_a_bad_url_is_refused_without_being_repeated(url):
    with pytest.raises(GatewayError) as refusal:
        parse_broker(url)
    assert "secret" not in str(refusal.value)
