"""The board loop: it carries out the protocol's steps, and sleeps between them."""

import gc

import machine

from ..protocol.steps import DEAF, NOW, TICK_MASK, ticks_diff
from .radios import open_radio
from .ticks import left_ms, now_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..constants import Constants
    from ..protocol.steps import Heard, Steps
    from .console import Console
    from .radios import Radio
    from .watchdog import Watchdog

_REST_PIECE_MS = 4000  # half the watchdog's time
_LISTEN_PIECE_MS = 500
_WRITING_PIECE_MS = 10
_SEND_LEAD_MS = 20  # a driver has the frame this early, to load it
_SPARE_STARTUP_MS = 3
_LONGEST_STARTUP_MS = 500
_WAKING_MS = 3  # from light sleep

# The shortest pauses that are used for each thing.
_RADIO_OFF_MS = 5
_CONSOLE_MS = 8
_LIGHT_SLEEP_MS = 10
_COLLECT_MS = 30
_CONSOLE_WHILE_LISTENING_MS = 100  # a slot's window is shorter, and must be answered at once


class Loop:
    def __init__(
        self,
        constants: "Constants",
        console: "Console",
        watchdog: "Watchdog",
        on_error: "Callable[[str, Exception], None]",
    ) -> None:
        self._constants = constants
        self._console = console
        self._watchdog = watchdog
        self._on_error = on_error
        self._radio: "Radio | None" = None
        self._is_radio_on = False
        self._startup_ms = constants.startup_ms
        self._opened_ms = NOW  # frames that began before this tick are stale
        self._early: "Heard" = None  # a frame that began after the last window

    def run(self, steps: "Steps[None]") -> None:
        self._switch_on()  # the first start is slow, and is not timed
        heard = None
        while True:
            at_ms, frame, until_ms = steps.send(heard)
            self._watchdog.feed()
            heard = None
            if frame is not None:
                self._send(at_ms, frame)
            elif at_ms != NOW:
                self._wait(at_ms, until_ms != DEAF, 0)
            if until_ms != DEAF:
                heard = self._listen(until_ms)

    def _wait(self, at_ms: int, needs_radio: bool, lead_ms: int) -> None:
        self._opened_ms = at_ms
        startup_ms = self._startup_ms + _SPARE_STARTUP_MS
        if left_ms(at_ms) > startup_ms + _RADIO_OFF_MS:
            self._switch_off()
        if needs_radio and not self._is_radio_on:
            self._rest(at_ms - startup_ms)
            is_timed, began_ms = self._radio is not None, now_ms()
            if self._switch_on() and is_timed:
                # A radio that is slower than the plan allows gets what it took, and a quarter.
                taken_ms, wanted_ms = -left_ms(began_ms), self._constants.startup_ms
                if taken_ms > wanted_ms:
                    wanted_ms = min(taken_ms * 5 // 4, _LONGEST_STARTUP_MS)
                self._startup_ms = max(wanted_ms, self._startup_ms - 1)
        self._rest(at_ms - lead_ms)

    def _rest(self, until_ms: int) -> None:
        """Every sleep may end early, so only the ticks are believed."""
        console = self._console
        if left_ms(until_ms) >= _COLLECT_MS:
            gc.collect()
        while True:
            self._watchdog.feed()
            if left_ms(until_ms) >= _CONSOLE_MS:
                console.serve(left_ms(until_ms))
            span_ms = min(left_ms(until_ms), _REST_PIECE_MS)
            if span_ms <= 0:
                return
            if self._is_radio_on or span_ms < _LIGHT_SLEEP_MS or console.is_wanted_awake():
                console.wait(span_ms)
            else:
                machine.lightsleep(span_ms - _WAKING_MS)

    def _send(self, at_ms: int, frame: bytes) -> None:
        if at_ms != NOW:
            self._wait(at_ms, True, _SEND_LEAD_MS)
        self._opened_ms = now_ms() if at_ms == NOW else at_ms
        radio = self._switch_on()
        if radio:
            try:
                radio.send(frame, at_ms)
            except Exception as error:
                self._fail(error)

    def _listen(self, until_ms: int) -> "Heard":
        """In pieces, between which the watchdog and the host are seen to."""
        console = self._console
        while True:
            piece_ms = until_ms
            if left_ms(until_ms) > _CONSOLE_WHILE_LISTENING_MS:
                self._watchdog.feed()
                console.serve(0)
                span_ms = _WRITING_PIECE_MS if console.is_writing else _LISTEN_PIECE_MS
                if left_ms(until_ms) > span_ms:
                    piece_ms = (now_ms() + span_ms) & TICK_MASK
            heard, self._early = self._early or self._receive(piece_ms), None
            if heard is None:
                self._opened_ms = NOW
                if piece_ms == until_ms:
                    return None
            elif ticks_diff(heard[1], until_ms) > 0 >= left_ms(heard[1]):  # late, and not wild
                self._early = heard
                return None
            elif (
                self._opened_ms == NOW
                or ticks_diff(self._opened_ms, heard[1]) <= self._constants.late_ms
            ):
                return heard

    def _receive(self, until_ms: int) -> "Heard":
        radio = self._switch_on()
        if radio:
            try:
                return radio.receive(until_ms)
            except Exception as error:
                self._fail(error)
        self._rest(until_ms + 1)
        return None

    def _switch_on(self) -> "Radio | None":
        if not self._is_radio_on:
            try:
                self._radio = self._radio or open_radio(self._constants, self._watchdog.feed)
                self._radio.start()
                self._is_radio_on = True
            except Exception as error:
                self._fail(error)
        return self._radio

    def _switch_off(self) -> None:
        self._early = None
        if self._radio and self._is_radio_on:
            self._is_radio_on = False
            try:
                self._radio.stop()
            except Exception as error:
                self._fail(error)

    def _fail(self, error: Exception) -> None:
        """To the protocol this is a lost frame. The next step sets the radio up afresh."""
        self._on_error("radio", error)
        radio, self._radio, self._is_radio_on = self._radio, None, False
        if radio:
            try:
                radio.stop()
            except Exception:
                pass
