"""The radios, behind one interface. Only the driver in use is loaded."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Protocol

    from ...constants import Constants
    from ...protocol.steps import Heard

    class Radio(Protocol):
        """Any call may raise: the loop then drops the driver and opens another."""

        def start(self) -> None:
            """Power up and listen. It should take no more than the constants' `startup_ms`."""

        def stop(self) -> None:
            """Power down, so that the board can sleep."""

        def send(self, frame: bytes, at_ms: int) -> None:
            """Broadcast at the edge of this tick, or at once for NOW, and then listen again.

            A frame that cannot start within the constants' `late_ms` is not sent.
            """

        def receive(self, until_ms: int) -> Heard:
            """The oldest frame not yet returned, and the tick at which it started.

            None once no frame that started by `until_ms` can still come.
            """


def open_radio(constants: "Constants", feed_watchdog: "Callable[[], None]") -> "Radio":
    options = {pair[0]: pair[1] for pair in constants.radio_options}
    if constants.radio == "espnow":
        from .espnow import EspNowRadio

        return EspNowRadio(options, constants.late_ms)
    if constants.radio == "lora":
        from .lora import LoraRadio

        return LoraRadio(options, constants.late_ms, feed_watchdog)
    raise ValueError("no driver for " + constants.radio)
