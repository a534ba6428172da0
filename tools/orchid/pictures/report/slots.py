"""A recorded cycle, sorted into the slots in which its frames were sent.

Every frame bears its sender's time in the cycle, and the attempts in a slot follow one another
evenly. So the slots are read from the air, and hold also where nodes have planned again.
"""

from dataclasses import dataclass, field
from itertools import accumulate
from struct import unpack_from
from typing import Any

from orchid.design import Design
from orchid.pictures.report.recorder import Cycle
from orchid_emulator.air import Transmission
from orchid_node import records
from orchid_node.plan.timetable import length_ms
from orchid_node.protocol import frames
from orchid_node.protocol.layout import door_at_ms, rescue_at_ms


@dataclass(slots=True)
class _Turn:
    """What one node sent to another in a slot."""

    sender: int
    receiver: int
    sent: int = 0
    offset_ms: int = 0  # of the latest frame
    readings: int = 0  # in the latest frame
    taken: dict[int, int] = field(default_factory=dict)  # readings, by sequence number
    is_done: bool = False  # the latest frame was taken, and the sender knows
    troubles: dict[str, None] = field(default_factory=dict)


@dataclass(slots=True)
class _Slot:
    phase: str
    start_ms: int
    turns: list[_Turn] = field(default_factory=list)
    beacons: list[int] = field(default_factory=list)  # their senders
    strangers: int = 0  # their frames


def describe_cycle(design: Design, cycle: Cycle) -> dict[str, Any]:
    """A turn is sender, receiver, frames, readings taken, whether it ended well, and troubles."""
    slots = _sort_into_slots(design, cycle.frames)
    widths_ms = (length_ms(design.constants, [attempts]) for attempts in design.attempts)
    starts_ms = accumulate(widths_ms, initial=design.constants.sample_ms)
    numbers = {start_ms: number for number, start_ms in enumerate(starts_ms)}
    used = {slot.start_ms for slot in slots if slot.phase == "data"}
    is_as_planned = used <= numbers.keys()
    return {
        "number": cycle.number,
        "dead": cycle.dead,
        "sinks": cycle.sinks,
        "whole": cycle.is_whole,
        "left_out": cycle.frames_left_out,
        "slots": [
            {
                "phase": slot.phase,
                "ms": slot.start_ms,
                "number": numbers.get(slot.start_ms)
                if is_as_planned and slot.phase == "data"
                else None,
                "turns": [
                    [t.sender, t.receiver, t.sent, sum(t.taken.values()), +t.is_done, *t.troubles]
                    for t in slot.turns
                ],
                "beacons": slot.beacons,
                "strangers": slot.strangers,
            }
            for slot in slots
        ],
    }


def _sort_into_slots(design: Design, air: list[Transmission]) -> list[_Slot]:
    constants, nodes = design.constants, len(design.geometry.ids)
    doors_ms = door_at_ms(constants, 0)
    rescue_ms = rescue_at_ms(constants, design.timetable.field.contact_colors, 0)
    slots: dict[tuple[int, int], _Slot] = {}  # by the cycle and time that their frames bear
    turns: dict[tuple[int, int], _Turn] = {}  # the latest on each link
    slot = None
    for sent in air:
        if sent.sender >= nodes:
            if slot:
                slot.strangers += 1
            continue
        kind, _, peer, cycle, offset_ms, sequence = unpack_from(frames.HEADER_FORMAT, sent.frame)
        frame_type = kind & frames.TYPE_MASK
        if frame_type == frames.ACK:
            if asked := turns.get((peer, sent.sender)):
                _note_answer(asked, sent, bool(kind & frames.REFUSED), sequence)
            continue
        if peer == frames.EVERYBODY:  # a beacon, or a restarted node that tells the time
            slot = slots.setdefault((cycle, offset_ms), _Slot("survey", offset_ms))
            slot.beacons.append(sent.sender)
            continue
        phase = "data" if offset_ms < doors_ms else "doors" if offset_ms < rescue_ms else "rescue"
        step_ms = constants.data_exchange_ms if phase == "data" else constants.exchange_ms
        turn = turns.get((sent.sender, peer))
        if not turn or phase == "doors" or offset_ms != turn.offset_ms + step_ms:
            turn = turns[sent.sender, peer] = _Turn(sent.sender, peer)
            slot = slots.setdefault((cycle, offset_ms), _Slot(phase, offset_ms))
            slot.turns.append(turn)
        turn.sent, turn.offset_ms, turn.is_done = turn.sent + 1, offset_ms, False
        turn.readings = _readings(sent.frame) if frame_type == frames.DATA else 0
        if sent.fate != "heard":
            turn.troubles[sent.fate] = None
    return list(slots.values())


def _note_answer(turn: _Turn, answer: Transmission, is_refusal: bool, sequence: int) -> None:
    if is_refusal:
        turn.troubles["refused"] = None
    else:
        turn.taken[sequence] = turn.readings
    if answer.fate != "heard":
        turn.troubles["answer lost"] = None
    turn.is_done = answer.fate == "heard" and not is_refusal


def _readings(frame: bytes) -> int:
    """A summary stands for the readings in it. Health reports are none."""
    count = 0
    for code, record in records.split(frame[frames.HEADER_BYTES : -frames.TAG_BYTES]):
        if code & records.SUMMARY:
            count += unpack_from(records.SUMMARY_FORMAT, record)[4]
        elif code not in (records.HEALTH_QUEUE, records.HEALTH_LINK):
            count += 1
    return count
