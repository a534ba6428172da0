"""LoRa on an SX126x or SX127x, through the low-level calls of micropython-lib's drivers.

Their blocking `send` and `recv` would starve the watchdog, and stop listening between calls.
"""

import time

import lora  # type: ignore[import-not-found]
from machine import SPI, Pin

from ...protocol.steps import TICK_MASK
from ..ticks import POLL_US, left_ms, meet, now_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ...protocol.steps import Heard

_SPI_HZ = 4_000_000
_FRAME_BYTES = 255
_HEADER_SYMBOLS = 26  # 12 of preamble, 4.25 to synchronise, 8 of header, and the chip's delay
_GRACE_MS = 5
_SEND_PATIENCE_MS = 100
_SX127X_MOST_DBM = 17  # asked for 20 or more, the library sets the amplifier to about 10

# The library has no public way to ask whether a frame is coming in. Both families flag it in
# this bit of their interrupt status; an SX126x must be told to.
_HEADER_VALID = 0x10
_SX126X_SET_INTERRUPTS = 0x08
_SX126X_DIO1 = 0x203  # sent, received, timed out
_SX126X_CRC_ERROR = 0x40


def _open_modem(options: "dict[str, Any]") -> "Any":
    def pin(name: str) -> "Pin | None":
        return Pin(options["pin_" + name]) if "pin_" + name in options else None

    sck, mosi, miso = (Pin(options["pin_" + name]) for name in ("sck", "mosi", "miso"))
    spi = SPI(options["pin_spi"], baudrate=_SPI_HZ, sck=sck, mosi=mosi, miso=miso)
    settings = {
        "freq_khz": options["frequency_khz"],
        "sf": options["spreading_factor"],
        "bw": str(options["bandwidth_khz"]),
        "coding_rate": options["coding_rate"],
        "output_power": options["power_dbm"],
        "preamble_len": 12,
        "crc_en": True,
    }
    chip = getattr(lora, options["chip"].upper())
    if options["chip"].startswith("sx127"):
        settings["tx_ant"] = "PA_BOOST"  # the output that common modules wire to the antenna
        settings["output_power"] = min(options["power_dbm"], _SX127X_MOST_DBM)
        modem = chip(spi, pin("cs"), dio0=pin("dio0"), reset=pin("reset"), lora_cfg=settings)
    else:
        modem = chip(
            spi,
            pin("cs"),
            pin("busy"),
            dio1=pin("dio1"),
            dio3_tcxo_millivolts=options.get("tcxo_mv"),
            reset=pin("reset"),
            lora_cfg=settings,
        )
        flags = _SX126X_DIO1 | _SX126X_CRC_ERROR | _HEADER_VALID
        modem._cmd(">BHHHH", _SX126X_SET_INTERRUPTS, flags, _SX126X_DIO1, 0, 0)
    try:
        modem.calibrate_image()
    except ValueError:
        pass  # an SX126x has figures for the common bands only
    return modem


class LoraRadio:
    def __init__(
        self, options: "dict[str, Any]", late_ms: int, feed_watchdog: "Callable[[], None]"
    ) -> None:
        self._late_ms = late_ms
        self._feed_watchdog = feed_watchdog
        self._interrupt_ms = -1
        self._is_armed = False
        self._modem = _open_modem(options)
        # A packet's own `ticks_ms` will not do: on an SX126x it is the time of the poll.
        self._modem.set_irq_callback(self._stamp)
        chirps = _HEADER_SYMBOLS << options["spreading_factor"]
        self._header_ms = chirps // options["bandwidth_khz"] + 1

    def _stamp(self) -> None:
        self._interrupt_ms = now_ms()

    def _airtime_ms(self, size: int) -> int:
        return int(self._modem.get_time_on_air_us(size) + 500) // 1000

    def start(self) -> None:
        self._modem.start_recv(continuous=True)
        self._interrupt_ms, self._is_armed = -1, True

    def stop(self) -> None:
        self._modem.sleep()

    def send(self, frame: bytes, at_ms: int) -> None:
        modem = self._modem
        self._is_armed = False
        modem.prepare_send(frame)
        if not meet(at_ms, self._late_ms):
            return
        self._interrupt_ms = -1
        modem.start_send()
        self._await_interrupt(now_ms() + self._airtime_ms(len(frame)) + _SEND_PATIENCE_MS)
        if self._interrupt_ms < 0 or modem.poll_send() is True:
            raise OSError("no interrupt after sending: check the dio pin")
        self._interrupt_ms, self._is_armed = -1, True  # the library has resumed listening

    def receive(self, until_ms: int) -> "Heard":
        modem = self._modem
        while True:
            if not self._is_armed:
                self.start()
            if not self._await_interrupt(until_ms + self._header_ms):
                if not modem._get_irq() & _HEADER_VALID:
                    return None
                if not self._await_interrupt(now_ms() + self._airtime_ms(_FRAME_BYTES) + _GRACE_MS):
                    self._is_armed = False  # the frame broke off, and left its flag behind
                    return None
            ended_ms = self._interrupt_ms
            packet = modem.poll_recv()
            # Listening starts afresh, since the SX127x driver loses its place after a bad frame.
            self._is_armed = False
            if packet and packet is not True:
                return bytes(packet), (ended_ms - self._airtime_ms(len(packet))) & TICK_MASK

    def _await_interrupt(self, until_ms: int) -> bool:
        while self._interrupt_ms < 0 and left_ms(until_ms) >= 0:
            self._feed_watchdog()
            time.sleep_us(POLL_US)
        return self._interrupt_ms >= 0
