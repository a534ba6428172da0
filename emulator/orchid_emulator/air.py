"""The event loop: it carries out each station's steps, and decides what is heard.

Time is in true milliseconds. Each station has one live event, and sleep costs nothing.
"""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from heapq import heapify, heappop, heappush
from math import dist, inf
from typing import Literal

from orchid_emulator.clocks import WRAP_MS, Oscillator
from orchid_emulator.medium import DiskMedium
from orchid_emulator.radio import RadioProfile
from orchid_emulator.station import (
    ABOUT_TO_SEND,
    LISTENING,
    SENDING,
    SLEEPING,
    Heard,
    Program,
    Station,
)
from orchid_node.protocol.frames import EVERYBODY
from orchid_node.protocol.steps import TICK_MASK

Fate = Literal["heard", "collision", "faded", "not listening", "out of range", "dead", "broadcast"]

_HALF_WRAP_MS = WRAP_MS // 2
_EDGE_MS = 1e-5  # events fall just past a tick's edge, so that rounding cannot put them before
_PAGE_MS = 64


_Event = tuple[float, int, Station]  # when, the station's ticket then, the station


@dataclass(frozen=True, slots=True)
class Transmission:
    """`fate` is what became of the frame at the node that it names."""

    start_ms: float
    end_ms: float
    sender: int
    frame: bytes
    fate: Fate


class Air:
    def __init__(
        self, stations: list[Station], medium: DiskMedium, radio: RadioProfile, late_ms: float
    ) -> None:
        self.now_ms = 0.0
        self.stations = stations
        self.fates: Counter[Fate] = Counter()  # of the frames that did not arrive
        self.frames_sent = 0
        self.pause_at_frame = -1
        self.observer: Callable[[Transmission], None] | None = None
        self._medium = medium
        self._airtime_ms = [radio.airtime_ms(size) for size in range(radio.frame_bytes + 1)]
        self._turnaround_ms = radio.turnaround_ms
        self._startup_ms, self._nap_ms = radio.startup_ms, radio.nap_ms
        self._late_ms = late_ms
        # Only the present page of the calendar is kept in order, so the heap stays small.
        self._events: list[_Event] = []
        self._page_end_ms = 0.0
        self._later_pages: dict[int, list[_Event]] = {}
        self._page_numbers: list[int] = []
        self._tickets = 0
        self._stop_ms = 0.0
        self._recent: deque[tuple[float, float, int]] = deque()  # start, end, sender
        for station, neighbours in zip(stations, medium.neighbours(), strict=True):
            station.neighbours = [stations[index] for index in neighbours]

    def ticks_ms(self, station: Station) -> int:
        return int(station.oscillator.local_ms(self.now_ms)) & TICK_MASK

    def switch_on(self, station: Station, program: Program) -> None:
        station.program = program
        self._resume(station, None, self.now_ms)

    def switch_off(self, station: Station) -> None:
        station.wakes, station.on_ms, _ = station.meter(self.now_ms)
        station.on_since_ms = station.off_since_ms = -1e9
        station.program, station.ticket, station.phase = None, 0, SLEEPING
        station.opens_ms = inf

    def pause(self) -> None:
        """End `run_until` after the present event."""
        self._stop_ms = self.now_ms

    def run_until(self, end_ms: float) -> None:
        events, resume = self._events, self._resume
        self._stop_ms = end_ms
        while (events or self._turn_page()) and events[0][0] <= self._stop_ms:
            now_ms, ticket, station = heappop(events)
            if ticket != station.ticket:
                continue
            self.now_ms = now_ms
            phase = station.phase
            if phase == ABOUT_TO_SEND:
                self._begin_frame(station, now_ms)
            elif phase == SENDING:
                self._end_frame(station, now_ms)
            elif phase == LISTENING and station.hearing_until_ms >= now_ms:
                self._schedule(station, station.hearing_until_ms + _EDGE_MS)
            else:
                resume(station, None, now_ms)
        self.now_ms = self._stop_ms

    def _schedule(self, station: Station, at_ms: float) -> None:
        station.ticket = self._tickets = ticket = self._tickets + 1
        if at_ms < self._page_end_ms:
            heappush(self._events, (at_ms, ticket, station))
            return
        number = int(at_ms) // _PAGE_MS
        page = self._later_pages.get(number)
        if page is None:
            page = self._later_pages[number] = []
            heappush(self._page_numbers, number)
        page.append((at_ms, ticket, station))

    def _turn_page(self) -> bool:
        if not self._page_numbers:
            return False
        number = heappop(self._page_numbers)
        self._page_end_ms = (number + 1) * _PAGE_MS
        self._events += self._later_pages.pop(number)
        heapify(self._events)
        return True

    def _resume(self, station: Station, heard: Heard, now_ms: float) -> None:
        """Tell the station's program how its step ended, and start the next."""
        if station.phase != SLEEPING:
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
            station.phase, station.frame, station.opens_ms = ABOUT_TO_SEND, frame, inf
            event_ms = start_ms
        elif closes_ms > start_ms:
            station.phase, station.opens_ms = LISTENING, start_ms
            station.hearing_until_ms = -inf
            event_ms = closes_ms
        else:
            station.phase, station.opens_ms = SLEEPING, inf
            self._schedule(station, start_ms)
            return
        if start_ms - station.off_since_ms > self._nap_ms:
            station.on_ms += station.off_since_ms - station.on_since_ms
            station.on_since_ms = start_ms - self._startup_ms
            station.wakes += 1
        self._schedule(station, event_ms)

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
        sender.listeners, sender.start_ms, sender.phase = listeners, now_ms, SENDING
        sender.send_ms += airtime_ms
        if self._medium.sums_interference:
            self._recent.append((now_ms, end_ms, sender.index))
        self._schedule(sender, end_ms)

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
                self._resume(station, (frame, int(stamp_ms) & TICK_MASK), now_ms)
            if station.index == address:
                fate = outcome
        self.frames_sent += 1
        if self.frames_sent == self.pause_at_frame:
            self.pause()
        if fate != "heard" and fate != "broadcast":
            fate = fate or self._why_unheard(sender, address)
            self.fates[fate] += 1
        if self.observer:
            self.observer(Transmission(start_ms, now_ms, sender.index, frame, fate))
        if sender.closes_ms > now_ms:
            sender.phase, sender.opens_ms, sender.hearing_until_ms = LISTENING, now_ms, -inf
            self._schedule(sender, sender.closes_ms)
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
