"""Where the parts of a cycle lie, in ms from its start.

survey | sample | data slots | doors | rescue rounds | sleep | next survey
       0
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..constants import Constants

_CALL_GAP_MS = 3000


def survey_ms(constants: "Constants") -> int:
    return constants.survey_slots * constants.beacon_ms


def muster_leads_ms(constants: "Constants") -> "list[int]":
    """How long before a new network's first cycle each of its first surveys starts.

    Four come quickly, for nodes to join. Three more teach them their clock's rate; they are
    far apart where the rate must hold for long, or the survey gathers errors over many hops.
    """
    short_ms = max(_CALL_GAP_MS, survey_ms(constants) * 9 // 8)
    long_ms = max(short_ms, constants.period_ms // 8, 4 * survey_ms(constants))
    leads = [survey_ms(constants)]
    for gap_ms in (long_ms, long_ms, long_ms, short_ms, short_ms, short_ms):
        leads.insert(0, leads[0] + gap_ms)
    return leads


def idle_until_ms(constants: "Constants") -> int:
    return constants.period_ms - survey_ms(constants) - 2 * constants.margin_ms


def door_at_ms(constants: "Constants", color: int) -> int:
    return constants.sample_ms + constants.data_ms + color * constants.door_ms


def rescue_at_ms(constants: "Constants", colors: int, turn: int) -> int:
    """`turn` counts colours through all the rounds."""
    slot_ms = constants.rescue_frames * constants.exchange_ms + constants.gap_ms
    return door_at_ms(constants, colors) + turn * slot_ms
