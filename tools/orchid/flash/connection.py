"""A board on a serial port, through mpremote's transport."""

import errno
import io
import os
import shlex
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any

import serial
from serial.tools.list_ports import comports

from orchid.errors import OrchidError
from orchid.extras import require

_READ_TIMEOUT_S = 2
_KNOCK_EVERY_S = 0.05
_KNOCKING_S = 2
_KNOCKING_AFTER_RESET_S = 6
_RESET_PULSE_S = 0.1
_INTERRUPT = b"\r\x03\x02"  # Ctrl-C, and Ctrl-B to leave a raw REPL
PROMPT = b">>> "


def only_port() -> str:
    ports = sorted(port.device for port in comports() if port.vid is not None)
    if not ports:
        raise OrchidError(
            "no board found. Plug one in with a USB cable that carries data, or give --port. "
            "An ESP32 on its own USB port vanishes while it sleeps: press its reset button"
        )
    if len(ports) > 1:
        raise OrchidError(f"several boards are plugged in ({', '.join(ports)}): give --port")
    return ports[0]


class Connection:
    """`files` is mpremote's transport, whose `fs_` calls work after `take_over`."""

    def __init__(self, port: str, transport: Any) -> None:
        self.port = port
        self.files = transport

    def exchange(self, data: bytes, pause_s: float) -> bytes:
        """Send this, and return what has come after the pause."""
        line, received = self.files.serial, b""
        line.write(data)
        time.sleep(pause_s)
        deadline_s = time.monotonic() + _READ_TIMEOUT_S  # something else may talk without end
        while line.in_waiting and time.monotonic() < deadline_s:
            received += line.read(line.in_waiting)
        return received

    def take_over(self) -> None:
        """Stop whatever runs, and enter the raw REPL of a fresh interpreter."""
        if not self._knock(_KNOCKING_S):
            self._pulse_reset()
            if not self._knock(_KNOCKING_AFTER_RESET_S):
                raise OrchidError(
                    f"no MicroPython answers on {self.port}. Press the board's reset button and "
                    "try again; if it is new, install MicroPython from "
                    "https://micropython.org/download"
                )
        with redirect_stdout(io.StringIO()):  # mpremote prints what it did not expect
            self.files.enter_raw_repl()

    def evaluate(self, code: str, expression: str) -> Any:
        """The value, a literal, of an expression after this code has run on the board."""
        self.files.exec(code)
        return self.files.eval(expression)

    def restart(self) -> None:
        # The pause lets the board confirm the command before its USB port goes away.
        self.files.exec_raw_no_follow("import machine, time; time.sleep_ms(100); machine.reset()")

    def _knock(self, span_s: float) -> bool:
        """Again and again: a sleeping ESP32 hears only now and then."""
        deadline_s, received = time.monotonic() + span_s, b""
        while PROMPT not in received and time.monotonic() < deadline_s:
            received = received[-len(PROMPT) :] + self.exchange(_INTERRUPT, _KNOCK_EVERY_S)
        return PROMPT in received

    def _pulse_reset(self) -> None:
        """RTS without DTR is wired to an ESP32's reset pin."""
        line = self.files.serial
        with suppress(OSError):  # a pseudo-terminal has no such lines
            line.dtr, line.rts = False, True
            time.sleep(_RESET_PULSE_S)
            line.rts = False
            time.sleep(_RESET_PULSE_S)  # DTR alone, too soon, would call up the bootloader
            line.dtr = True
            line.rts = True


@contextmanager
def connect(port: str) -> Iterator[Connection]:
    require("flash", "talking to boards", "mpremote")
    from mpremote.transport import TransportError, TransportExecError
    from mpremote.transport_serial import SerialTransport

    if os.path.isfile(port) or os.path.isdir(port):
        raise OrchidError(f"{port} is not a serial port")
    try:
        transport = SerialTransport(port)
    except TransportError:
        raise OrchidError(_why_not_open(port)) from None
    except ValueError as error:
        raise OrchidError(f"cannot use the port {port}: {error}") from None
    transport.serial.timeout = _READ_TIMEOUT_S
    try:
        yield Connection(port, transport)
    except TransportExecError as error:
        complaint = error.error_output.strip().splitlines()[-1]
        raise OrchidError(f"the board on {port} reports: {complaint}") from error
    except (TransportError, OSError) as error:
        if getattr(error, "errno", None) == errno.ENOSPC:
            raise OrchidError(
                f"the board on {port} is full; make room with mpremote, and run this again"
            ) from error
        raise OrchidError(
            f"lost the board on {port} ({error}); check the cable, and run this again"
        ) from error
    finally:
        with suppress(OSError):
            transport.close()
        transport.serial.close()


def _why_not_open(port: str) -> str:
    """mpremote keeps the cause to itself."""
    try:
        serial.serial_for_url(port, exclusive=True).close()
    except OSError as error:
        is_denied = error.errno == errno.EACCES or "PermissionError" in str(error)
        # Windows denies access to a port that is in use.
        if error.errno in (errno.EBUSY, errno.EAGAIN) or (is_denied and os.name == "nt"):
            return f"{port} is busy: close the gateway, mpremote, editor or terminal that has it"
        if is_denied:
            return (
                f"no permission to open {port}: join the group that owns it (see `ls -l "
                f"{shlex.quote(port)}`), as in `sudo usermod -aG dialout $USER`, and log in again"
            )
        if error.errno == errno.ENOENT:
            return f"no board at {port}: plug it in, or see the ports with `mpremote devs`"
        return f"cannot open {port}: {error}"
    return f"{port} was not ready; run this again"
