"""One node's position: the board that stands there, its power switch and its accounts."""

from collections.abc import Callable
from functools import partial

from orchid_emulator.air import Air
from orchid_emulator.firmware import Firmware, SerialPort, Surroundings
from orchid_emulator.measurements import NodeMeasurements
from orchid_emulator.scenario import Scenario, Values
from orchid_emulator.station import Heard, Program, Station, Step

_FULL_MV, _EMPTY_MV = 4200, 3200  # a lithium cell, whose last tenth the gateway calls low
_MC_PER_MAH = 3600
_DAY_MS = 86_400_000


class Place:
    def __init__(
        self,
        scenario: Scenario,
        air: Air,
        station: Station,
        firmware: Firmware,
        sink_number: int | None,
    ) -> None:
        self.station = station
        self.firmware = firmware
        self.sink_number = sink_number
        self.generated = 0
        self._scenario = scenario
        self._air = air
        self._was_sink = False
        self._booted_ms = 0.0
        self._join_ms: float | None = None
        self._meter_at_start = (0, 0.0, 0.0)
        self._powered_ms = 0.0  # from the meter's start to the last boot

    @property
    def is_on(self) -> bool:
        return self.station.program is not None

    def switch_on(self, serial: SerialPort | None, read_sensors: Callable[[int], Values]) -> None:
        station = self.station
        ticks_ms = partial(self._air.ticks_ms, station)
        program = self.firmware.boot(
            Surroundings(
                station.index, self.sink_number, serial, ticks_ms, read_sensors, self._battery_mv
            )
        )
        self._was_sink |= self.sink_number is not None
        self._booted_ms = self._air.now_ms
        self._air.switch_on(station, self._watching(program) if self._join_ms is None else program)

    def switch_off(self) -> None:
        if self.is_on:
            self._powered_ms += self._air.now_ms - self._booted_ms
            self._air.switch_off(self.station)
            self.firmware.halt()

    def swap_boards(self, other: "Place") -> None:
        """Flash memory, role and crystal go with a board."""
        self.firmware, other.firmware = other.firmware, self.firmware
        self.sink_number, other.sink_number = other.sink_number, self.sink_number
        own = self.station.oscillator
        self.station.set_oscillator(other.station.oscillator)
        other.station.set_oscillator(own)

    def _watching(self, program: Program) -> Program:
        """The program, until its node is in step."""

        def step_and_look(heard: Heard) -> Step:
            step = program(heard)
            if self.firmware.counters().in_step:
                self._join_ms = self._air.now_ms - self._booted_ms
                self.station.program = program
                self.start_meter()
            return step

        return step_and_look

    def start_meter(self) -> None:
        now_ms = self._air.now_ms
        self._meter_at_start = self.station.meter(now_ms)
        self._powered_ms = self._booted_ms - now_ms if self.is_on else 0

    def _charge_mc(self, on_ms: float, send_ms: float, total_ms: float) -> float:
        radio = self._scenario.radio
        listen_ms, sleep_ms = on_ms - send_ms, total_ms - on_ms
        return (
            send_ms * radio.send_ma + listen_ms * radio.listen_ma + sleep_ms * radio.sleep_ma
        ) / 1000

    def _battery_mv(self) -> int:
        _, on_ms, send_ms = self.station.meter(self._air.now_ms)
        used_mah = self._charge_mc(on_ms, send_ms, self._air.now_ms) / _MC_PER_MAH
        return round(
            _FULL_MV - (_FULL_MV - _EMPTY_MV) * min(used_mah / self._scenario.battery_mah, 1)
        )

    def measure(self) -> NodeMeasurements:
        now_ms = self._air.now_ms
        wakes, on_ms, send_ms = (
            now - then
            for now, then in zip(self.station.meter(now_ms), self._meter_at_start, strict=True)
        )
        total_ms = self._powered_ms + (now_ms - self._booted_ms if self.is_on else 0)
        charge_mc = self._charge_mc(on_ms, send_ms, total_ms)
        battery_mc = self._scenario.battery_mah * _MC_PER_MAH
        return NodeMeasurements(
            is_sink=self._was_sink,
            is_alive=self.is_on,
            join_s=None if self._join_ms is None else self._join_ms / 1000,
            generated=self.generated,
            radio_wakes=int(wakes),
            duty_cycle=on_ms / total_ms if total_ms > 0 else 0,
            charge_mc=charge_mc,
            battery_days=battery_mc / charge_mc * total_ms / _DAY_MS if charge_mc > 0 else None,
            counters=self.firmware.counters(),
        )
