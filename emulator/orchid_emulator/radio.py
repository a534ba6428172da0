"""What each radio does to time and to a battery."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import ceil


@dataclass(frozen=True)
class RadioProfile:
    name: str
    frame_bytes: int
    airtime_ms: Callable[[int], float]  # of a frame of so many bytes
    turnaround_ms: float  # from a frame's end until the node can answer it
    startup_ms: int
    stamp_ms: int  # how precisely a board times a frame's start, sent or received
    shortest_exchange_ms: int
    send_ma: float
    listen_ma: float
    sleep_ma: float

    @property
    def nap_ms(self) -> float:
        """Over a shorter pause the radio stays on."""
        return self.startup_ms + 5


def _fixed_rate_ms(overhead_ms: float, byte_ms: float, frame_bytes: int) -> float:
    return overhead_ms + byte_ms * frame_bytes


def _lora_ms(
    spreading_factor: int, bandwidth_khz: int, coding_rate: int, frame_bytes: int
) -> float:
    """Semtech's formula, for the driver's defaults: 12 symbols of preamble, header and CRC."""
    symbol_ms = (1 << spreading_factor) / bandwidth_khz
    bits_per_block = 4 * (spreading_factor - (2 if symbol_ms >= 16 else 0))
    bits = max(8 * frame_bytes - 4 * spreading_factor + 44, 0)
    return symbol_ms * (12 + 4.25 + 8 + ceil(bits / bits_per_block) * coding_rate)


# A CC2650, with currents that match TSCH-Sim's charge per slot, in that simulator's 10 ms slots.
IEEE802154 = RadioProfile(
    name="ieee802154",
    frame_bytes=127,
    airtime_ms=partial(_fixed_rate_ms, 0.192, 0.032),
    turnaround_ms=1,
    startup_ms=1,
    stamp_ms=1,
    shortest_exchange_ms=10,
    send_ma=10.8,
    listen_ma=7.0,
    sleep_ma=0.002,
)

# An ESP32 that switches WiFi off to light-sleep. The turnaround is an allowance, not a measurement.
ESPNOW = RadioProfile(
    name="espnow",
    frame_bytes=250,
    airtime_ms=partial(_fixed_rate_ms, 0.55, 0.008),
    turnaround_ms=8,
    startup_ms=50,
    stamp_ms=2,
    shortest_exchange_ms=0,
    send_ma=190,
    listen_ma=100,
    sleep_ma=0.8,
)


def lora(spreading_factor: int, bandwidth_khz: int, coding_rate: int) -> RadioProfile:
    """A LoRa modem at 14 dBm beside an ESP32, which is awake whenever the modem is."""
    return RadioProfile(
        name="lora",
        frame_bytes=255,
        airtime_ms=partial(_lora_ms, spreading_factor, bandwidth_khz, coding_rate),
        turnaround_ms=20,
        startup_ms=10,
        stamp_ms=2 + (1 << spreading_factor) // bandwidth_khz,  # a symbol of doubt
        shortest_exchange_ms=0,
        send_ma=75,
        listen_ma=35,
        sleep_ma=0.8,
    )
