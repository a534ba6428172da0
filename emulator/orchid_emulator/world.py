"""An emulated site: boards in their places, and the faults that strike them."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from random import Random

from orchid_emulator.air import Air
from orchid_emulator.clocks import random_oscillator
from orchid_emulator.firmware import (
    Firmware,
    InProcessFirmware,
    SerialPort,
    SharedPlans,
)
from orchid_emulator.measurements import Measurements
from orchid_emulator.medium import DiskMedium, LossyMedium, Position, SinrMedium
from orchid_emulator.place import Place
from orchid_emulator.scenario import Fault, Scenario, Values
from orchid_emulator.station import Station
from orchid_emulator.strangers import stranger
from orchid_node.constants import decode
from orchid_node.plan.timetable import Timetable
from orchid_node.protocol.layout import muster_leads_ms, survey_ms
from orchid_node.protocol.sink import START_MS

COLD_START_MS = 5000  # within which the boards of a cold start are switched on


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
        self._elapsed_by_cycle: dict[int, int] = {}
        # Faults may overlap, so each is counted until it ends.
        self._kills: Counter[int] = Counter()
        self._cuts: Counter[tuple[int, int | None]] = Counter()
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
                scenario,
                self.air,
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
        return [p for p in self.places if p.sink_number is not None and p.is_on]

    def close(self) -> None:
        for place in self.places:
            place.firmware.halt()

    def _boot(self, node: int) -> None:
        place = self.places[node]
        serial = None if place.sink_number is None else self._ports[place.sink_number]
        place.switch_on(serial, partial(self._read_sensors, node))

    def _start_meters(self) -> None:
        for place in self.places:
            place.start_meter()

    def _read_sensors(self, node: int, cycle: int) -> Values:
        if self.air.now_ms > self._last_reading_ms:
            return None
        values = self.scenario.read_sensors(node, cycle)
        if values is not None:
            count = sum(v is not None for v in values.values()) if isinstance(values, dict) else 1
            self.places[node].generated += count
            self._generated_by_cycle[cycle] += count
            if cycle not in self._elapsed_by_cycle:
                elapsed_ms = self._pacemaker.local_ms(self.air.now_ms) - self._first_cycle_local_ms
                self._elapsed_by_cycle[cycle] = round(elapsed_ms / self.constants.period_ms)
        return values

    def _restart(self, node: int) -> None:
        station = self.places[node].station
        self.places[node].switch_off()
        station.set_oscillator(station.oscillator.restarted(self.air.now_ms))
        self._boot(node)

    def _strike(self, fault: Fault) -> None:
        if fault.action == "kill":
            self._kills[fault.node] += 1
            self.places[fault.node].switch_off()
        elif fault.action == "move":
            assert fault.other is not None
            here, there = self.places[fault.node], self.places[fault.other]
            here.switch_off()
            there.switch_off()
            here.swap_boards(there)
            self._restart(fault.node)
            self._restart(fault.other)
        elif fault.action in ("cut", "mend"):
            self._cuts[fault.node, fault.other] += 1 if fault.action == "cut" else -1
            self._apply_cuts(fault.node)
        elif fault.action == "reboot":
            self._restart(fault.node)
        else:
            self._kills[fault.node] -= 1
            if not self._kills[fault.node] and not self.places[fault.node].is_on:
                self._restart(fault.node)

    def _apply_cuts(self, node: int) -> None:
        station, cuts = self.places[node].station, (+self._cuts).keys()
        for end in (station, *self._uncut.get(node, station.neighbours)):
            near, one = self._uncut.setdefault(end.index, end.neighbours), end.index
            end.neighbours = [
                far
                for far in near
                if cuts.isdisjoint(
                    ((one, far.index), (far.index, one), (one, None), (far.index, None))
                )
            ]

    def measure(self) -> Measurements:
        scenario = self.scenario
        cycles_run = (self.air.now_ms - self.before_survey_ms(0)) / self.constants.period_ms
        if self.air.now_ms >= self.end_ms:
            cycles_run = scenario.cycles + scenario.drain
        return Measurements(
            nodes=[place.measure() for place in self.places],
            generated_by_cycle=dict(self._generated_by_cycle),
            elapsed_by_cycle=self._elapsed_by_cycle,
            frames_sent=self.air.frames_sent,
            frames_lost={str(cause): count for cause, count in self.air.fates.items()},
            startup_s=self.cycle_start_ms(0) / 1000,
            simulated_s=max(cycles_run, 0) * self.constants.period_ms / 1000,
        )


def _medium(scenario: Scenario, positions: list[Position]) -> DiskMedium:
    common = (positions, scenario.radius, scenario.loss, scenario.seed)
    if scenario.medium == "sinr":
        assert scenario.path_loss
        return SinrMedium(*common, scenario.path_loss)
    return (LossyMedium if scenario.medium == "lossy" else DiskMedium)(*common)
