"""LoRa's regional limits on the share of time that one transmitter may be on the air."""

from math import ceil

from orchid.design.flow import transmissions
from orchid.design.timing import OVERHEAD_BYTES, beacon_bytes
from orchid.site import RadioSettings
from orchid_emulator.radio import RadioProfile
from orchid_node.constants import Constants
from orchid_node.plan.timetable import Timetable, frames_needed
from orchid_node.protocol.frames import ACK_BYTES
from orchid_node.records import RECORD_BYTES, SUMMARY_BYTES

# From kHz, to kHz, limit; the first that holds the frequency counts. Europe's bands.
_BANDS = (
    (865_000, 868_600, 0.01),
    (869_400, 869_650, 0.1),
    (869_700, 870_000, 0.01),
    (863_000, 870_000, 0.001),
    (433_050, 434_790, 0.1),
)


def duty_limit(radio: RadioSettings) -> float:
    if radio.name != "lora":
        return 1
    in_band = (limit for low, high, limit in _BANDS if low <= radio.frequency_khz <= high)
    return radio.duty_limit or next(in_band, 1)


def busiest(constants: Constants, radio: RadioProfile, timetable: Timetable) -> tuple[float, int]:
    """The most ms that a node sends in a cycle with a survey and no retries, and that node."""
    size = timetable.field.size
    ack_ms = radio.airtime_ms(OVERHEAD_BYTES + ACK_BYTES)
    sent_ms = [constants.beacon_repeats * radio.airtime_ms(beacon_bytes(constants))] * size
    held = [1] * size
    for _, node, peer in transmissions(timetable):
        load, held[node] = held[node], 0
        held[peer] += load
        count = frames_needed(constants, load)
        each_bytes = SUMMARY_BYTES if constants.summary else load * RECORD_BYTES
        health_bytes = 2 * RECORD_BYTES * load / constants.health_every
        payload_bytes = ceil((each_bytes * len(constants.sensors) + health_bytes) / count)
        sent_ms[node] += count * radio.airtime_ms(OVERHEAD_BYTES + payload_bytes)
        sent_ms[peer] += count * ack_ms
    return max((sent, node) for node, sent in enumerate(sent_ms))
