"""Rows that wait for the next commit, and the decoding of payloads into them."""

import struct
from dataclasses import dataclass, field

from orchid_gateway.deployment import Deployment
from orchid_gateway.store.timeline import Sighting
from orchid_node import records

Row = tuple[int, ...]

_READING = struct.Struct(records.READING_FORMAT)


@dataclass
class Batch:
    """Rows of readings and of health start with their cycle, and end with their sink."""

    deployment: Deployment
    sightings: list[Sighting] = field(default_factory=list)
    samples: list[Row] = field(default_factory=list)
    summary_parts: list[Row] = field(default_factory=list)
    queue_health: list[Row] = field(default_factory=list)
    link_health: list[Row] = field(default_factory=list)
    set_aside: list[tuple[str, bytes, int, int]] = field(default_factory=list)
    log: list[tuple[int, str, str, str]] = field(default_factory=list)
    cursors: dict[str, tuple[int, int]] = field(default_factory=dict)
    changed: bool = False

    def add_payload(self, payload: bytes, received_cycle: int, received_ms: int, via: int) -> None:
        # Nearly every record is a plain reading of this very cycle, so those are taken inline.
        own_bits = received_cycle & 0xFFFF
        node_count, sensor_count = len(self.deployment.node_ids), len(self.deployment.sensors)
        samples, start, arrival = self.samples, 0, (received_cycle, received_ms, via)
        while start + records.RECORD_BYTES <= len(payload):
            node, code, bits, value = _READING.unpack_from(payload, start)
            if code < sensor_count and bits == own_bits and node < node_count:
                samples.append((received_cycle, node, code, value, 0, *arrival))
                start += records.RECORD_BYTES
                continue
            end = start + (
                records.SUMMARY_BYTES if code & records.SUMMARY else records.RECORD_BYTES
            )
            if end > len(payload):
                break
            record = payload[start:end]
            if problem := self._add_record(record, arrival):
                self.set_aside.append((problem, record, received_cycle, received_ms))
            start = end
        if start < len(payload):
            self.set_aside.append(("cut short", payload[start:], received_cycle, received_ms))

    def _add_record(self, record: bytes, arrival: tuple[int, int, int]) -> str | None:
        """Returns what is wrong with the record, if it cannot be taken."""
        node, code, bits, value = _READING.unpack_from(record)
        cycle = records.full_cycle(bits, arrival[0])
        sensor = code & ~(records.SUMMARY | records.ALARM)
        if node >= len(self.deployment.node_ids):
            return "unknown node"
        if cycle < 0:
            return "impossible cycle"
        if code == records.HEALTH_QUEUE:
            figures = struct.unpack(records.HEALTH_QUEUE_FORMAT, record)[3:]
            self.queue_health.append((cycle, node, *figures, arrival[-1]))
        elif code == records.HEALTH_LINK:
            figures = struct.unpack(records.HEALTH_LINK_FORMAT, record)[3:]
            self.link_health.append((cycle, node, *figures, arrival[-1]))
        elif sensor >= len(self.deployment.sensors):
            return "unknown sensor"
        elif code & records.SUMMARY:
            serial, count, low, high, total = struct.unpack(records.SUMMARY_FORMAT, record)[3:]
            if not (count and low * count <= total <= high * count):
                return "impossible summary"
            self.summary_parts.append(
                (cycle, node, sensor, serial, count, low, high, total, *arrival)
            )
        else:
            alarm = int(code != sensor)
            self.samples.append((cycle, node, sensor, value, alarm, *arrival))
        return None

    def cycles(self) -> set[tuple[int, int]]:
        """The cycles that these rows need a time for, each with the sink that counted it."""
        rows = self.samples + self.summary_parts + self.queue_health + self.link_health
        return {(row[0], row[-1]) for row in rows}
