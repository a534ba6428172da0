"""A real Uplink that plays a sink in real time, over a descriptor, and gateways to go with it."""

import asyncio
import os
import select
import shutil
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from collections import deque
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest

from orchid_gateway.service import run_gateway
from orchid_node.uplink import Uplink
from support.sinks import KEY, grid


def wait_until(condition, timeout_s=30):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def program(name):
    """The path of a program that users may lack, but CI may not."""
    if path := shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin"):
        return path
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{name} is not installed")


def sql(path, query):
    """Asks SQLite itself, not the gateway's reader."""
    with closing(sqlite3.connect(f"{Path(path).as_uri()}?mode=ro", uri=True)) as db:
        return db.execute(query).fetchall()


class LiveSink:
    """Speaks on whatever descriptor it was last given, or on the last caller of its server."""

    def __init__(self, node=0, key=KEY, capacity_bytes=1 << 16, speed=1):
        self._speed = speed
        self.uplink = Uplink(key, node, 1, self._write, capacity_bytes)
        self.heard_bytes = 0
        self.backlog = deque()  # (cycle, payload) that the network still holds
        self._cycle = None
        self._fd = None
        self._server = None
        self._lock = threading.Lock()
        self._running = True
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        self.plug(None)
        if self._server:
            self._server.close()

    def listen(self, port=0):
        self._server = socket.create_server(("127.0.0.1", port))
        return f"socket://127.0.0.1:{self._server.getsockname()[1]}"

    def plug(self, fd):
        """Takes over the descriptor, and closes the one before."""
        with self._lock:
            if self._fd is not None:
                os.close(self._fd)
            if fd is not None:
                os.set_blocking(fd, False)
            self._fd = fd

    def send(self, cycle, *payloads):
        self.backlog.extend((cycle, payload) for payload in payloads)

    def say(self, text):
        with self._lock:
            self._write(text)

    def drained(self):
        return not self.backlog and not self.uplink.kept_bytes

    def _run(self):
        while self._running:
            if self._server and select.select([self._server], [], [], 0)[0]:
                self.plug(self._server.accept()[0].detach())
            with self._lock:
                self._step()
            time.sleep(0.002)

    def _step(self):
        tick_ms = time.monotonic_ns() * self._speed // 1_000_000 % 2**30
        while self.backlog:
            cycle, payload = self.backlog[0]
            if cycle != self._cycle:
                self._cycle = cycle
                self.uplink.begin_cycle(cycle, tick_ms)
            if not self.uplink.offer(cycle, payload):
                break
            self.backlog.popleft()
        heard = b""
        with suppress(OSError):
            heard = b"" if self._fd is None else os.read(self._fd, 4096)
        self.heard_bytes += len(heard)
        self.uplink.poll(tick_ms, heard)
        while self.uplink.busy:
            self.uplink.poll(tick_ms, b"")

    def _write(self, data):
        try:
            return len(data) if self._fd is None else os.write(self._fd, data)
        except BlockingIOError:
            return 0
        except OSError:
            return len(data)  # like a board, whose output is lost when nobody is there


@contextmanager
def gateway_thread(path, ports, deployment=None, **options):
    """Runs the service, and raises at the end whatever it raised."""
    loop = asyncio.new_event_loop()
    stop = asyncio.Event()
    task = loop.create_task(run_gateway(path, deployment or grid(), ports, stop, **options))
    thread = threading.Thread(target=loop.run_until_complete, args=(asyncio.wait([task]),))
    thread.start()
    try:
        yield
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join(30)
        loop.close()
        task.result()


_GATEWAY = """
import logging, sys
from orchid_gateway.service import run_gateway, run_until_signal
from support.sinks import grid
logging.basicConfig(level=logging.INFO)
run_until_signal(lambda stop: run_gateway(sys.argv[1], grid(21, 21), sys.argv[2:], stop))
"""


@contextmanager
def gateway_process(path, *ports, **options):
    """A gateway for a 21x21 grid that can be killed, and is at the end."""
    command = [sys.executable, "-c", _GATEWAY, path, *ports]
    with subprocess.Popen(command, cwd=Path(__file__).parents[1], **options) as process:
        try:
            yield process
        finally:
            process.kill()
