"""Finding the network's time from cold."""

from struct import pack

from .frames import ACK, BEACON, DATA, EVERYBODY, HEADER_FORMAT, TYPE_MASK, seal, unseal
from .layout import door_at_ms
from .steps import DEAF, NOW, TICK_MASK, ticks_diff

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .link import Link
    from .steps import Steps
    from .survey import Survey

_LONGEST_REST_PERIODS = 128
_FIRST_SEARCH_MS = 60_000


def scan(
    link: "Link", survey: "Survey", now_ms: int, span_ms: int, wary_ms: int, enough_ms: int
) -> "Steps[tuple[int | None, int]]":
    """Listen for `span_ms`. Returns the slot in which to pass a beacon on, if any, and the tick.

    For the first `wary_ms` no beacon is followed, so that a replay cannot come before the real
    network. After `enough_ms`, a time overheard in other frames ends the scan.
    """
    clock = link.clock
    elapsed_ms = 0
    while elapsed_ms < span_ms:
        # In pieces, since ticks wrap.
        until_ms = (now_ms + min(span_ms - elapsed_ms, link.constants.period_ms)) & TICK_MASK
        heard = yield NOW, None, until_ms
        # A wild stamp must not stretch the scan.
        later_ms = heard[1] if heard and ticks_diff(until_ms, heard[1]) >= 0 else until_ms
        if ticks_diff(later_ms, now_ms) > 0:
            elapsed_ms += ticks_diff(later_ms, now_ms)
            now_ms = later_ms
        header = heard and unseal(link.key, heard[0])
        if heard and not header:
            link.forged += 1
        elif heard and header:
            kind = header[0] & TYPE_MASK
            if kind == BEACON and elapsed_ms >= wary_ms:
                slot = survey.consider(heard, header, True)
                if slot is not None:
                    return slot, now_ms
            elif kind != ACK:  # an acknowledgement bears the time of the frame before it
                survey.overhear(heard[1], header)
        if clock.is_set and elapsed_ms >= enough_ms:
            break
    return None, now_ms


def search(
    link: "Link", survey: "Survey", now_ms: int, is_wary: bool
) -> "Steps[tuple[int | None, int]]":
    """Scan until the clock is set, with ever longer rests.

    Some neighbour sends in every cycle of a running network, so one period is enough to hear it.
    """
    period_ms = link.constants.period_ms
    listen_ms = period_ms + period_ms // 32
    wary_ms = listen_ms if is_wary else 0
    span_ms = max(_FIRST_SEARCH_MS, (link.constants.survey_every + 1) * listen_ms)
    rest_periods = 1
    while True:
        slot, now_ms = yield from scan(link, survey, now_ms, span_ms, wary_ms, wary_ms)
        if link.clock.is_set:
            return slot, now_ms
        # If only older frames were heard, the network has started afresh rather than been replayed.
        survey.forget_floor()
        for _ in range(rest_periods):
            now_ms = (now_ms + period_ms) & TICK_MASK
            yield now_ms, None, DEAF
        # Boards that came on together listen together, so a beacon that is followed at once
        # reaches them all.
        wary_ms = 0
        span_ms, rest_periods = listen_ms, min(2 * rest_periods, _LONGEST_REST_PERIODS)


def tell_time(link: "Link", color: int, colors: int, now_ms: int) -> "Steps[int]":
    """Pass an overheard time on, for a sink that restarted too. Returns the tick of that.

    The frame goes after the data slots, where a clock that is a little off does no harm.
    """
    clock, constants = link.clock, link.constants
    while ticks_diff(clock.tick(constants.period_ms), now_ms) < 0:
        clock.advance()
    offset_ms = door_at_ms(constants, 0) + color * constants.exchange_ms
    while ticks_diff(clock.tick(offset_ms), now_ms) < constants.exchange_ms:
        offset_ms += colors * constants.exchange_ms
    header = pack(HEADER_FORMAT, DATA, link.node, EVERYBODY, clock.cycle, offset_ms, 0)
    yield clock.tick(offset_ms), seal(link.key, header), DEAF
    return clock.tick(offset_ms)
