"""The event loop: it carries out each station's steps, and decides what is heard.

Time is in true milliseconds. Each station has one live event, and sleep costs nothing.
"""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from heapq import heappop, heappush
from math import dist, inf
from typing import Literal

from orchid_emulator.clocks import WRAP_MS, Oscillator
from orchid_emulator.medium import DiskMedium
from orchid_emulator.radio import RadioProfile
from orchid_node.protocol.frames import EVERYBODY

Step = tuple[int, bytes | None, int]
Heard = tuple[bytes, int] | None
Program = Callable[[Heard], Step]  # as in orchid_node.protocol.steps
Fate = Literal["heard", "collision", "faded", "not listening", "out of range", "dead", "broadcast"]

_HALF_WRAP_MS = WRAP_MS // 2
_TICK_MASK = WRAP_MS - 1
_EDGE_MS = 1e-5  # events fall just past a tick's edge, so that rounding cannot put them before
_SLEEPING, _LISTENING, _ABOUT_TO_SEND, _SENDING = range(4)


@dataclass(frozen=True, slots=True)
class Transmission:
    """`fate` is what became of the frame at the node that it names."""

    start_ms: float
    end_ms: float
    sender: int
    frame: bytes
    fate: Fate


class Station:
    """A radio and an oscillator in one place, with a meter on the radio."""

    __slots__ = (
        "busy_until_ms",
        "clash_ms",
        "closes_ms",
        "frame",
        "hearing_until_ms",
        "index",
        "listeners",
        "neighbours",
        "off_since_ms",
        "offset_ms",
        "on_ms",
        "on_since_ms",
        "opens_ms",
        "oscillator",
        "phase",
        "program",
        "rate",
        "send_ms",
        "start_ms",
        "ticket",
        "wakes",
        "wanders",
    )

    def __init__(self, index: int, oscillator: Oscillator) -> None:
        self.index = index
        self.set_oscillator(oscillator)
        self.program: Program | None = None
        self.neighbours: list[Station] = []
        self.ticket = 0  # of its live event
        self.phase = _SLEEPING
        self.opens_ms = inf  # the listening window
        self.closes_ms = -inf
        self.hearing_until_ms = -inf  # the end of the frames that began in that window
        self.busy_until_ms = -inf  # the end of all frames that reach it
        self.clash_ms = -inf  # when two of them last began to overlap
        self.frame = b""
        self.start_ms = 0.0
        self.listeners: list[Station] = []
        self.wakes = 0
        self.on_ms = self.send_ms = 0.0
        self.on_since_ms = self.off_since_ms = -1e9

    def set_oscillator(self, oscillator: Oscillator) -> None:
        self.oscillator = oscillator
        self.offset_ms, self.rate = oscillator.offset_ms, oscillator.rate
        self.wanders = oscillator.wander > 0

    def meter(self, now_ms: float) -> tuple[int, float, float]:
        """So far: wakes, ms with the radio on, and ms of those spent sending."""
        if self.on_since_ms > now_ms:
            return self.wakes - 1, self.on_ms, self.send_ms
        end_ms = self.off_since_ms if self.phase == _SLEEPING else now_ms
        return self.wakes, self.on_ms + end_ms - self.on_since_ms, self.send_ms


class Air:
    def __init__(
        self, stations: list[Station], medium: DiskMedium, radio: RadioProfile, late_ms: float
    ) -> None:
        self.now_ms = 0.0
        self.stations = stations
        self.fates: Counter[Fate] = Counter()  # of the frames that did not arrive
        self.frames_sent = 0
        self.observer: Callable[[Transmission], None] | None = None
        self._medium = medium
        self._airtime_ms = [radio.airtime_ms(size) for size in range(radio.frame_bytes + 1)]
        self._turnaround_ms = radio.turnaround_ms
        self._startup_ms, self._nap_ms = radio.startup_ms, radio.nap_ms
        self._late_ms = late_ms
        self._events: list[tuple[float, int, Station]] = []
        self._tickets = 0
        self._stop_ms = 0.0
        self._recent: deque[tuple[float, float, int]] = deque()  # start, end, sender
        for station, neighbours in zip(stations, medium.neighbours(), strict=True):
            station.neighbours = [stations[index] for index in neighbours]

    def ticks_ms(self, station: Station) -> int:
        return int(station.oscillator.local_ms(self.now_ms)) & _TICK_MASK

    def switch_on(self, station: Station, program: Program) -> None:
        station.program = program
        self._resume(station, None, self.now_ms)

    def switch_off(self, station: Station) -> None:
        station.wakes, station.on_ms, _ = station.meter(self.now_ms)
        station.on_since_ms = station.off_since_ms = -1e9
        station.program, station.ticket, station.phase = None, 0, _SLEEPING
        station.opens_ms = inf

    def pause(self) -> None:
        """End `run_until` after the present event."""
        self._stop_ms = self.now_ms

    def run_until(self, end_ms: float) -> None:
        events, resume = self._events, self._resume
        self._stop_ms = end_ms
        while events and events[0][0] <= self._stop_ms:
            now_ms, ticket, station = heappop(events)
            if ticket != station.ticket:
                continue
            self.now_ms = now_ms
            phase = station.phase
            if phase == _ABOUT_TO_SEND:
                self._begin_frame(station, now_ms)
            elif phase == _SENDING:
                self._end_frame(station, now_ms)
            elif phase == _LISTENING and station.hearing_until_ms >= now_ms:
                self._schedule(station, station.hearing_until_ms + _EDGE_MS)
            else:
                resume(station, None, now_ms)
        self.now_ms = self._stop_ms

    def _schedule(self, station: Station, at_ms: float) -> None:
        station.ticket = self._tickets = self._tickets + 1
        heappush(self._events, (at_ms, station.ticket, station))

    def _resume(self, station: Station, heard: Heard, now_ms: float) -> None:
        """Tell the station's program how its step ended, and start the next."""
        if station.phase != _SLEEPING:
            station.off_since_ms = now_ms
        at_tick, frame, until_tick = station.program(heard)  # type: ignore[misc]

        start_ms, closes_ms = now_ms, -inf
        if station.wanders:
            if at_tick >= 0:
                start_ms = _true_ms(station.oscillator, at_tick, now_ms)
            if until_tick >= 0:
                closes_ms = _true_ms(station.oscillator, until_tick + 1, now_ms)
        else:  # the same, spelled out, since this is the emulator's innermost loop
            rate = station.rate
            behind_ms = _HALF_WRAP_MS - station.offset_ms - rate * now_ms
            base_ms = now_ms + _EDGE_MS - _HALF_WRAP_MS / rate
            if at_tick >= 0:
                start_ms = base_ms + (at_tick + behind_ms) % WRAP_MS / rate
            if until_tick >= 0:
                closes_ms = base_ms + (until_tick + 1 + behind_ms) % WRAP_MS / rate

        if frame is not None:
            ready_ms = now_ms + self._turnaround_ms if heard else now_ms
            if start_ms < ready_ms:
                if at_tick >= 0 and ready_ms - start_ms > self._late_ms:
                    frame = None
                start_ms = ready_ms
        elif start_ms < now_ms:
            start_ms = now_ms

        station.closes_ms = closes_ms
        if frame is not None:
            station.phase, station.frame, station.opens_ms = _ABOUT_TO_SEND, frame, inf
            event_ms = start_ms
        elif closes_ms > start_ms:
            station.phase, station.opens_ms = _LISTENING, start_ms
            station.hearing_until_ms = -inf
            event_ms = closes_ms
        else:
            station.phase, station.opens_ms = _SLEEPING, inf
            self._schedule(station, start_ms)
            return
        if start_ms - station.off_since_ms > self._nap_ms:
            station.on_ms += station.off_since_ms - station.on_since_ms
            station.on_since_ms = start_ms - self._startup_ms
            station.wakes += 1
        station.ticket = self._tickets = ticket = self._tickets + 1
        heappush(self._events, (event_ms, ticket, station))

    def _begin_frame(self, sender: Station, now_ms: float) -> None:
        airtime_ms = self._airtime_ms[len(sender.frame)]
        end_ms = now_ms + airtime_ms
        listeners = []
        for station in sender.neighbours:
            if station.busy_until_ms > now_ms:
                station.clash_ms = now_ms
                station.busy_until_ms = max(station.busy_until_ms, end_ms)
            else:
                station.busy_until_ms = end_ms
            if station.opens_ms <= now_ms and now_ms < station.closes_ms:
                listeners.append(station)
                if station.hearing_until_ms < end_ms:
                    station.hearing_until_ms = end_ms
        sender.listeners, sender.start_ms, sender.phase = listeners, now_ms, _SENDING
        sender.send_ms += airtime_ms
        if self._medium.sums_interference:
            self._recent.append((now_ms, end_ms, sender.index))
        sender.ticket = self._tickets = ticket = self._tickets + 1
        heappush(self._events, (end_ms, ticket, sender))

    def _end_frame(self, sender: Station, now_ms: float) -> None:
        frame, start_ms, medium = sender.frame, sender.start_ms, self._medium
        # The address is read for the statistics alone; it never decides who hears.
        address = frame[3] | frame[4] << 8 if len(frame) > 4 else EVERYBODY
        fate: Fate | None = "broadcast" if address == EVERYBODY else None
        for station in sender.listeners:
            if station.opens_ms > start_ms:
                continue  # it has gone on to another step
            if (
                self._is_drowned(sender, station, now_ms)
                if medium.sums_interference
                else station.clash_ms >= start_ms
            ):
                outcome: Fate = "collision"
                if address == EVERYBODY and self._is_in_range(sender, station):
                    self.fates["collision"] += 1
            elif medium.loses_frames and medium.fades(sender.index, station.index, now_ms):
                outcome = "faded"
            else:
                outcome = "heard"
                if station.wanders:
                    stamp_ms = station.oscillator.local_ms(start_ms)
                else:
                    stamp_ms = station.offset_ms + station.rate * start_ms
                self._resume(station, (frame, int(stamp_ms) & _TICK_MASK), now_ms)
            if station.index == address:
                fate = outcome
        self.frames_sent += 1
        if fate != "heard" and fate != "broadcast":
            fate = fate or self._why_unheard(sender, address)
            self.fates[fate] += 1
        if self.observer:
            self.observer(Transmission(start_ms, now_ms, sender.index, frame, fate))
        if sender.closes_ms > now_ms:
            sender.phase, sender.opens_ms, sender.hearing_until_ms = _LISTENING, now_ms, -inf
            sender.ticket = self._tickets = ticket = self._tickets + 1
            heappush(self._events, (sender.closes_ms, ticket, sender))
        else:
            self._resume(sender, None, now_ms)

    def _is_in_range(self, one: Station, other: Station) -> bool:
        positions = self._medium.positions
        return dist(positions[one.index], positions[other.index]) <= self._medium.radius * (
            1 + 1e-9
        )

    def _is_drowned(self, sender: Station, receiver: Station, now_ms: float) -> bool:
        """At the worst moment of the frame, which is its start or another frame's."""
        recent, start_ms = self._recent, sender.start_ms
        while recent[0][1] < now_ms - self._airtime_ms[-1]:
            recent.popleft()
        overlapping = [each for each in recent if each[1] > start_ms and each[2] != sender.index]
        return any(
            self._medium.drowns(
                sender.index,
                receiver.index,
                [rival for start, end, rival in overlapping if start <= moment_ms < end],
            )
            for moment_ms in {max(start_ms, each[0]) for each in overlapping}
        )

    def _why_unheard(self, sender: Station, address: int) -> Fate:
        receiver = next((near for near in sender.neighbours if near.index == address), None)
        if receiver is None:
            return "out of range"
        return "not listening" if receiver.program else "dead"


def _true_ms(oscillator: Oscillator, tick: int, now_ms: float) -> float:
    """When the ticks show this value, the time nearest to now."""
    local_ms = oscillator.local_ms(now_ms)
    ahead_ms = (tick - local_ms + _HALF_WRAP_MS) % WRAP_MS - _HALF_WRAP_MS
    return oscillator.true_ms(local_ms + ahead_ms) + _EDGE_MS
