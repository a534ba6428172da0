"""Slot timing from the radio's profile, and how the period is shared out."""

from math import ceil, sqrt

from orchid.design.flood import survey_extent
from orchid.errors import OrchidError
from orchid_emulator.radio import RadioProfile
from orchid_node.constants import Constants
from orchid_node.plan.timetable import SPARE_LEVELS, Timetable, length_ms
from orchid_node.protocol import frames
from orchid_node.protocol.layout import survey_ms
from orchid_node.records import RECORD_BYTES, SUMMARY_BYTES

OVERHEAD_BYTES = frames.HEADER_BYTES + frames.TAG_BYTES
_SLOW_AIRTIME_MS = 50  # past this, a shorter frame can make a shorter cycle
_SLACK_MS = 5
_FAIR_SPARE = SPARE_LEVELS[4]  # enough for a tenth of the frames lost
_MOST_RESCUE_FRAMES = 12
_MOST_RESCUE_ROUNDS = 8


def beacon_bytes(constants: Constants) -> int:
    return OVERHEAD_BYTES + frames.BEACON_BYTES + 2 * len(constants.sinks)


def _slot_timing(
    constants: Constants, radio: RadioProfile, payload_bytes: int, margin_ms: int
) -> Constants:
    frame_ms = radio.airtime_ms(OVERHEAD_BYTES + payload_bytes)
    ack_ms = radio.airtime_ms(OVERHEAD_BYTES + frames.ACK_BYTES)
    late_ms, turnaround_ms = radio.stamp_ms, radio.turnaround_ms
    on_air_ms = frame_ms + turnaround_ms + ack_ms
    exchange_ms = max(ceil(on_air_ms + turnaround_ms + late_ms), radio.shortest_exchange_ms)
    data_exchange_ms, ack_at_ms = exchange_ms, 0
    reply_ms = ceil(frame_ms + turnaround_ms) + late_ms
    if constants.hops == 2 and not constants.sinr and constants.schedule != "wave":
        # Two hops keep frame from frame and answer from answer, but not frame from answer.
        # So all answers wait until the longest frame is over, on any neighbour's clock.
        ack_at_ms = ceil(frame_ms + max(margin_ms, turnaround_ms)) + 1
        reply_ms = ack_at_ms + late_ms
        data_exchange_ms = ceil(ack_at_ms + ack_ms + max(margin_ms, turnaround_ms)) + late_ms
    knock_ms = radio.airtime_ms(OVERHEAD_BYTES + frames.KNOCK_BYTES) + turnaround_ms + ack_ms
    return constants.replace(
        payload_bytes=payload_bytes,
        late_ms=late_ms,
        margin_ms=margin_ms,
        exchange_ms=exchange_ms,
        data_exchange_ms=data_exchange_ms,
        reply_ms=reply_ms,
        ack_at_ms=ack_at_ms,
        gap_ms=max(0, ceil(margin_ms + on_air_ms - exchange_ms)),
        door_ms=ceil(knock_ms + max(margin_ms, turnaround_ms + late_ms)),
        beacon_ms=ceil(
            radio.airtime_ms(beacon_bytes(constants)) + max(margin_ms, turnaround_ms + 1)
        ),
    )


def with_slot_timing(
    constants: Constants, radio: RadioProfile, timetable: Timetable, sample_ms: int
) -> Constants:
    """Everything that does not depend on the period."""
    field = timetable.field
    sample = range(0, field.size, 1 + field.size // 500)
    degree = max(1, sum(len(field.neighbours(node)) for node in sample) / len(sample))
    # Each hop of a survey adds a timestamp's error, as in a random walk. Neighbours share the
    # first hops, the more so the narrower the field is.
    depth, slots = survey_extent(constants, field)
    separate_hops = sqrt(depth * sqrt(field.size / degree))
    margin_ms = ceil(radio.stamp_ms * (1.5 + 1.4 * sqrt(separate_hops)))

    # With few neighbours to hear it from, a beacon must be repeated to get through losses.
    repeats = 1 if degree >= 8 else 3 if degree >= 3 else 5
    constants = constants.replace(
        beacon_repeats=repeats,
        survey_slots=slots * 5 // 4 + repeats * field.contact_colors,  # room to get round the dead
    )

    constants = constants.replace(
        startup_ms=radio.startup_ms,
        # A board starts its radio only once the sensors are read.
        sample_ms=sample_ms + radio.startup_ms + margin_ms + _SLACK_MS,
    )

    most = (radio.frame_bytes - OVERHEAD_BYTES) // RECORD_BYTES * RECORD_BYTES
    if radio.airtime_ms(radio.frame_bytes) < _SLOW_AIRTIME_MS:
        return _slot_timing(constants, radio, most, margin_ms)
    sizes = range(most, 2 * SUMMARY_BYTES - 1, -RECORD_BYTES)
    return min(
        (_slot_timing(constants, radio, size, margin_ms) for size in sizes),
        key=lambda timed: data_ms(timed, timetable, SPARE_LEVELS[-1]),
    )


def data_ms(constants: Constants, timetable: Timetable, spare: tuple[int, int]) -> int:
    return length_ms(constants, timetable.attempts(constants, spare))


def _fixed_ms(constants: Constants) -> int:
    """Sampling, the survey, and a pause before it."""
    return constants.sample_ms + survey_ms(constants) + 4 * constants.margin_ms


def shortest_period_s(constants: Constants, timetable: Timetable) -> int:
    return ceil((_fixed_ms(constants) + data_ms(constants, timetable, SPARE_LEVELS[-1])) / 1000)


def comfortable_period_s(constants: Constants, timetable: Timetable) -> int:
    """With room for retries and failover."""
    needed_ms = data_ms(constants, timetable, _FAIR_SPARE) + _failover_ms(constants, timetable, 1)
    return ceil((_fixed_ms(constants) + needed_ms) / 1000)


def _failover_ms(constants: Constants, timetable: Timetable, exchanges: int) -> int:
    rounds, frames_each = _rescue_shape(exchanges)
    slot_ms = frames_each * constants.exchange_ms + constants.gap_ms
    return timetable.field.contact_colors * (constants.door_ms + rounds * slot_ms)


def _rescue_shape(exchanges: int) -> tuple[int, int]:
    """Rounds, and frames in a slot, for so many exchanges a colour."""
    rounds = min(max(exchanges // 6, 1), _MOST_RESCUE_ROUNDS)
    return rounds, min(exchanges // rounds, _MOST_RESCUE_FRAMES)


def share_out(constants: Constants, timetable: Timetable) -> Constants:
    """Give the period to what needs it most: data, failover, retries, then more of each."""
    room_ms = constants.period_ms - _fixed_ms(constants)
    lengths_ms = [data_ms(constants, timetable, spare) for spare in SPARE_LEVELS]
    if lengths_ms[-1] > room_ms:
        raise OrchidError(
            f"a period of {constants.period_ms / 1000:g} s cannot hold the cycle: "
            f"{len(timetable.loads)} data slots take {lengths_ms[-1] / 1000:.1f} s on "
            f"{constants.radio} (most nodes behind one link: {max(timetable.loads)}), "
            f"and sampling and time-keeping {_fixed_ms(constants) / 1000:.1f} s. "
            f"A period of {shortest_period_s(constants, timetable)} s would do"
        )

    def longest_within(limit_ms: int, choices_ms: list[int]) -> int:
        return max((length for length in choices_ms if length <= limit_ms), default=lengths_ms[-1])

    def exchanges_within(limit_ms: int, most: int) -> int:
        fitting = (
            n for n in range(most, 0, -1) if _failover_ms(constants, timetable, n) <= limit_ms
        )
        return next(fitting, 0)

    if not exchanges_within(room_ms - lengths_ms[-1], 1):
        return constants.replace(data_ms=room_ms, door_ms=0, rescue_rounds=0, rescue_frames=0)
    slots_ms = longest_within(room_ms - _failover_ms(constants, timetable, 1), lengths_ms[4:])
    exchanges = exchanges_within(room_ms - slots_ms, 4)
    slots_ms = longest_within(room_ms - _failover_ms(constants, timetable, exchanges), lengths_ms)
    spare_ms = room_ms - slots_ms - _failover_ms(constants, timetable, exchanges)
    if constants.shape == "site":
        # One death can send the survey the long way round a hole.
        more_slots = min(2 * constants.survey_slots, spare_ms // 16 // constants.beacon_ms)
        constants = constants.replace(survey_slots=constants.survey_slots + more_slots)
        room_ms -= more_slots * constants.beacon_ms
    # Half of the rest is kept for the longer cycle that a moved sink may need.
    most = _MOST_RESCUE_ROUNDS * _MOST_RESCUE_FRAMES
    exchanges = exchanges_within(room_ms - slots_ms - min(spare_ms // 2, slots_ms), most)
    rounds, frames_each = _rescue_shape(exchanges)
    return constants.replace(
        data_ms=min(room_ms - _failover_ms(constants, timetable, exchanges), 4 * slots_ms),
        rescue_rounds=rounds,
        rescue_frames=frames_each,
    )
