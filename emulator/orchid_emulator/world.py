"""An emulated site: boards in their places, the faults that strike them, and the meters."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from random import Random

from orchid_emulator.air import Air, Heard, Program, Station, Step
from orchid_emulator.clocks import random_oscillator
from orchid_emulator.firmware import (
    Firmware,
    InProcessFirmware,
    SerialPort,
    SharedPlans,
    Surroundings,
)
from orchid_emulator.measurements import Measurements, NodeMeasurements
from orchid_emulator.medium import DiskMedium, LossyMedium, Position, SinrMedium
from orchid_emulator.scenario import Fault, Scenario, Values
from orchid_emulator.strangers import stranger
from orchid_node.constants import decode
from orchid_node.plan.timetable import Timetable
from orchid_node.protocol.layout import muster_leads_ms, survey_ms
from orchid_node.protocol.sink import START_MS

COLD_START_MS = 5000  # within which the boards of a cold start are switched on
_FULL_MV, _EMPTY_MV = 3300, 2200
_MC_PER_MAH = 3600


class Place:
    """What stands at one node's position, and its accounts."""

    __slots__ = (
        "booted_ms",
        "firmware",
        "generated",
        "join_ms",
        "measured_from",
        "measured_ms",
        "sink_number",
        "station",
        "was_sink",
    )

    def __init__(self, station: Station, firmware: Firmware, sink_number: int | None) -> None:
        self.station = station
        self.firmware = firmware
        self.sink_number = sink_number
        self.was_sink = sink_number is not None
        self.generated = 0
        self.booted_ms = 0.0
        self.join_ms: float | None = None
        self.measured_from = (0, 0.0, 0.0)  # the meter then
        self.measured_ms = 0.0  # powered since then, up to the last boot


class World:
    """`ports` are the sinks' serial ports. `firmware` may supply a node's board from outside."""

    def __init__(
        self,
        scenario: Scenario,
        ports: Sequence[SerialPort],
        firmware: Callable[[int], Firmware | None] = lambda node: None,
        timetable: Timetable | None = None,
    ) -> None:
        self.scenario = scenario
        self.constants = constants = decode(scenario.constants)
        self._ports = ports
        self._generated_by_cycle: Counter[int] = Counter()
        self._cuts: set[tuple[int, int | None]] = set()
        self._uncut: dict[int, list[Station]] = {}

        random = Random(f"{scenario.seed} world")
        positions = list(scenario.positions)
        positions += random.choices(positions, k=scenario.strangers)
        run_ms = (scenario.cycles + scenario.drain + 1) * constants.period_ms
        stations = [
            Station(
                index, random_oscillator(random, scenario.drift_ppm, scenario.wander_ppm, run_ms)
            )
            for index in range(len(positions))
        ]
        self.air = Air(stations, _medium(scenario, positions), scenario.radio, constants.late_ms)
        plans = SharedPlans(constants, timetable)
        self.places = [
            Place(
                stations[node],
                firmware(node) or InProcessFirmware(plans, scenario.site_key),
                constants.sinks.index(node) if node in constants.sinks else None,
            )
            for node in range(len(scenario.positions))
        ]

        # Cycles run by the first sink's crystal, even after another sink has taken the lead.
        self._pacemaker = stations[constants.sinks[0]].oscillator
        self._first_cycle_local_ms = (
            int(self._pacemaker.local_ms(0)) + START_MS + muster_leads_ms(constants)[0]
        )
        self._last_reading_ms = self.cycle_start_ms(scenario.cycles - 0.5)
        self.end_ms = self.before_survey_ms(scenario.cycles + scenario.drain)
        self._agenda = self._make_agenda(random)

    def cycle_start_ms(self, cycle: float) -> float:
        return self._pacemaker.true_ms(
            self._first_cycle_local_ms + cycle * self.constants.period_ms
        )

    def before_survey_ms(self, cycle: int) -> float:
        return self.cycle_start_ms(cycle) - survey_ms(self.constants) - 2 * self.constants.margin_ms

    def _make_agenda(self, random: Random) -> list[tuple[float, Callable[[], None]]]:
        scenario = self.scenario
        agenda: list[tuple[float, Callable[[], None]]] = []
        for node, place in enumerate(self.places):
            is_late = scenario.cold_start and place.sink_number is None
            agenda.append((random.uniform(0, COLD_START_MS) * is_late, partial(self._boot, node)))
        for station in self.air.stations[len(self.places) :]:
            own_random = Random(f"{scenario.seed} stranger {station.index}")
            steps = stranger(own_random, self.air.ticks_ms(station), self.constants.period_ms)
            agenda.append((0, partial(self.air.switch_on, station, steps.send)))
        agenda.append((self.before_survey_ms(0), self._start_meters))
        for fault in scenario.faults:
            agenda.append((self.before_survey_ms(fault.cycle), partial(self._strike, fault)))
        agenda.sort(key=lambda entry: entry[0])
        agenda.reverse()
        return agenda

    def run_until(self, end_ms: float) -> None:
        """May stop short, if something pauses the air."""
        while self._agenda and self._agenda[-1][0] <= end_ms:
            self.air.run_until(self._agenda[-1][0])
            if self.air.now_ms < self._agenda[-1][0]:
                return
            self._agenda.pop()[1]()
        self.air.run_until(end_ms)

    def sinks(self) -> list[Place]:
        """Those that are running."""
        return [p for p in self.places if p.sink_number is not None and p.station.program]

    def close(self) -> None:
        for place in self.places:
            place.firmware.halt()

    def _boot(self, node: int) -> None:
        place, air = self.places[node], self.air
        number = place.sink_number
        program = place.firmware.boot(
            Surroundings(
                node,
                number,
                None if number is None else self._ports[number],
                partial(air.ticks_ms, place.station),
                partial(self._read_sensors, node),
                partial(self._battery_mv, place.station),
            )
        )
        place.booted_ms = air.now_ms
        air.switch_on(place.station, program if place.join_ms else self._watching(place, program))

    def _watching(self, place: Place, program: Program) -> Program:
        """The program, until its node is in step."""

        def step_and_look(heard: Heard) -> Step:
            step = program(heard)
            if place.firmware.counters().in_step:
                place.join_ms = self.air.now_ms - place.booted_ms or 1e-9
                place.station.program = program
                self._start_meter(place)
            return step

        return step_and_look

    def _start_meters(self) -> None:
        for place in self.places:
            self._start_meter(place)

    def _start_meter(self, place: Place) -> None:
        place.measured_from = place.station.meter(self.air.now_ms)
        place.measured_ms = place.booted_ms - self.air.now_ms if place.station.program else 0

    def _read_sensors(self, node: int, cycle: int) -> Values:
        if self.air.now_ms > self._last_reading_ms:
            return None
        values = self.scenario.read_sensors(node, cycle)
        if values is not None:
            count = sum(v is not None for v in values.values()) if isinstance(values, dict) else 1
            self.places[node].generated += count
            self._generated_by_cycle[cycle] += count
        return values

    def _charge_mc(self, on_ms: float, send_ms: float, total_ms: float) -> float:
        radio = self.scenario.radio
        listen_ms, sleep_ms = on_ms - send_ms, total_ms - on_ms
        return (
            send_ms * radio.send_ma + listen_ms * radio.listen_ma + sleep_ms * radio.sleep_ma
        ) / 1000

    def _battery_mv(self, station: Station) -> int:
        _, on_ms, send_ms = station.meter(self.air.now_ms)
        used = (
            self._charge_mc(on_ms, send_ms, self.air.now_ms)
            / _MC_PER_MAH
            / self.scenario.battery_mah
        )
        return round(_FULL_MV - (_FULL_MV - _EMPTY_MV) * min(used, 1))

    def _halt(self, node: int) -> None:
        place = self.places[node]
        if place.station.program:
            place.measured_ms += self.air.now_ms - place.booted_ms
            self.air.switch_off(place.station)
            place.firmware.halt()

    def _restart(self, node: int) -> None:
        station = self.places[node].station
        self._halt(node)
        station.set_oscillator(station.oscillator.restarted(self.air.now_ms))
        self._boot(node)

    def _strike(self, fault: Fault) -> None:
        if fault.action == "kill":
            self._halt(fault.node)
        elif fault.action == "move":
            assert fault.other is not None
            self._swap(fault.node, fault.other)
        elif fault.action in ("cut", "mend"):
            (self._cuts.add if fault.action == "cut" else self._cuts.discard)(
                (fault.node, fault.other)
            )
            self._apply_cuts(fault.node)
        elif fault.action == "reboot" or not self.places[fault.node].station.program:
            self._restart(fault.node)

    def _swap(self, one: int, other: int) -> None:
        here, there = self.places[one], self.places[other]
        self._halt(one)
        self._halt(other)
        here.firmware, there.firmware = there.firmware, here.firmware
        here.sink_number, there.sink_number = there.sink_number, here.sink_number
        here.was_sink = there.was_sink = True
        oscillators = here.station.oscillator, there.station.oscillator
        here.station.set_oscillator(oscillators[1])
        there.station.set_oscillator(oscillators[0])
        self._restart(one)
        self._restart(other)

    def _apply_cuts(self, node: int) -> None:
        station = self.places[node].station
        for end in (station, *self._uncut.get(node, station.neighbours)):
            near, one = self._uncut.setdefault(end.index, end.neighbours), end.index
            end.neighbours = [
                far
                for far in near
                if self._cuts.isdisjoint(
                    ((one, far.index), (far.index, one), (one, None), (far.index, None))
                )
            ]

    def measure(self) -> Measurements:
        scenario = self.scenario
        cycles_run = (self.air.now_ms - self.before_survey_ms(0)) / self.constants.period_ms
        if self.air.now_ms >= self.end_ms:
            cycles_run = scenario.cycles + scenario.drain
        return Measurements(
            nodes=[self._measure(place) for place in self.places],
            generated_by_cycle=dict(self._generated_by_cycle),
            frames_sent=self.air.frames_sent,
            frames_lost={str(cause): count for cause, count in self.air.fates.items()},
            startup_s=self.cycle_start_ms(0) / 1000,
            simulated_s=max(cycles_run, 0) * self.constants.period_ms / 1000,
        )

    def _measure(self, place: Place) -> NodeMeasurements:
        is_alive, now_ms = place.station.program is not None, self.air.now_ms
        wakes, on_ms, send_ms = (
            now - then
            for now, then in zip(place.station.meter(now_ms), place.measured_from, strict=True)
        )
        total_ms = place.measured_ms + (now_ms - place.booted_ms if is_alive else 0)
        charge_mc = self._charge_mc(on_ms, send_ms, total_ms)
        battery_mc = self.scenario.battery_mah * _MC_PER_MAH
        return NodeMeasurements(
            is_sink=place.was_sink,
            is_alive=is_alive,
            join_s=place.join_ms and place.join_ms / 1000,
            generated=place.generated,
            radio_wakes=int(wakes),
            duty_cycle=on_ms / total_ms if total_ms > 0 else 0,
            charge_mc=charge_mc,
            battery_days=battery_mc / charge_mc * total_ms / 86_400_000 if charge_mc > 0 else None,
            counters=place.firmware.counters(),
        )


def _medium(scenario: Scenario, positions: list[Position]) -> DiskMedium:
    common = (positions, scenario.radius, scenario.loss, scenario.seed)
    if scenario.medium == "sinr":
        assert scenario.path_loss
        return SinrMedium(*common, scenario.path_loss)
    return (LossyMedium if scenario.medium == "lossy" else DiskMedium)(*common)
