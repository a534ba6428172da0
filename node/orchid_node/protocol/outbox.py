"""What a node holds for the sink: alarms first, then summaries, then the rest, oldest first."""

import struct

from ..records import ALARM, RECORD_BYTES, SUMMARY, SUMMARY_BYTES, SUMMARY_FORMAT, split


class Outbox:
    """Holds at most `capacity_bytes`; past that the oldest go, alarms last, and are counted."""

    def __init__(self, node: int, payload_bytes: int, first_serial: int) -> None:
        self.capacity_bytes = 0
        self.size_bytes = 0
        self.dropped = 0
        self.alarms: "list[bytes]" = []  # runs of whole records, each at most a frame
        self._plain: "list[bytes]" = []
        self._summaries: "list[list[int]]" = []  # code, cycle, count, min, max, sum
        self._node = node
        self._payload_bytes = payload_bytes
        self._serial = first_serial

    def add_plain(self, records: bytes, runs: "list[bytes] | None" = None) -> None:
        if runs is None:
            runs = self._plain
        if runs and len(runs[-1]) + len(records) <= self._payload_bytes:
            runs[-1] += records
        else:
            runs.append(records)
        self.size_bytes += len(records)

    def add_alarm(self, record: bytes) -> None:
        self.add_plain(record, self.alarms)

    def add_summary(
        self, code: int, cycle: int, count: int, least: int, most: int, total: int
    ) -> None:
        for summary in reversed(self._summaries):
            if summary[1] == cycle and summary[0] == code:
                summary[2] += count
                summary[3], summary[4] = min(summary[3], least), max(summary[4], most)
                summary[5] += total
                return
        self._summaries.append([code, cycle, count, least, most, total])
        self.size_bytes += SUMMARY_BYTES

    def add_mixed(self, payload: bytes, with_summaries: bool = True) -> None:
        for code, record in split(payload):
            if code & ALARM:
                self.add_alarm(record)
            elif not code & SUMMARY:
                self.add_plain(record)
            elif with_summaries:
                _, _, cycle, _, count, least, most, total = struct.unpack(SUMMARY_FORMAT, record)
                self.add_summary(code, cycle, count, least, most, total)

    def take(self) -> bytes:
        """Remove as much as fits in a frame."""
        payload = self._fill(b"", self.alarms) if self.alarms else b""
        while self._summaries and len(payload) + SUMMARY_BYTES <= self._payload_bytes:
            code, cycle, count, least, most, total = self._summaries.pop(0)
            self._serial = (self._serial + 1) & 0xFFFF
            payload += struct.pack(
                SUMMARY_FORMAT, self._node, code, cycle, self._serial, count, least, most, total
            )
        payload = self._fill(payload, self._plain)
        self.size_bytes -= len(payload)
        return payload

    def _fill(self, payload: bytes, runs: "list[bytes]") -> bytes:
        while runs:
            room = self._payload_bytes - len(payload)
            if len(runs[0]) > room:
                payload += runs[0][:room]
                runs[0] = runs[0][room:]
                break
            payload += runs.pop(0)
        return payload

    def trim(self, to_bytes: int) -> None:
        while self.size_bytes > to_bytes:
            self.dropped += 1
            if self._summaries and not self._plain:
                self._summaries.pop(0)
                self.size_bytes -= SUMMARY_BYTES
                continue
            runs = self._plain or self.alarms
            runs[0] = runs[0][RECORD_BYTES:]
            if not runs[0]:
                runs.pop(0)
            self.size_bytes -= RECORD_BYTES
