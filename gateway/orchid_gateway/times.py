"""Times as users read and write them. Inside the gateway they are ms of UTC since 1970."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from orchid_gateway.errors import GatewayError

_EPOCH = datetime(1970, 1, 1)
_MILLISECOND = timedelta(milliseconds=1)
_UNIT_MS = {"d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000}


@lru_cache(maxsize=1024)  # readings share their cycle's start and their frame's arrival
def iso(utc_ms: int) -> str:
    return (_EPOCH + utc_ms * _MILLISECOND).isoformat(timespec="milliseconds") + "Z"


def parse(text: str, now_ms: int) -> int:
    """An ISO 8601 time, in UTC unless it names an offset, or an age such as 90m."""
    if age := re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]{1,9})?)([dhms])", text.strip()):
        return now_ms - round(float(age[1]) * _UNIT_MS[age[2]])
    try:
        moment = datetime.fromisoformat(text.strip())
        if moment.tzinfo:
            moment = moment.astimezone(UTC).replace(tzinfo=None)
    except (ValueError, OverflowError):
        raise GatewayError(
            f"{text!r} is not a time: write 2026-05-01, 2026-05-01T12:00+02:00,"
            " or an age such as 30s, 90m, 12h or 7d"
        ) from None
    return (moment - _EPOCH) // _MILLISECOND


def age(span_ms: int) -> str:
    """A span in its largest unit that counts at least two."""
    unit = next((unit for unit, size in _UNIT_MS.items() if span_ms >= 2 * size), "s")
    return f"{max(0, span_ms) // _UNIT_MS[unit]}{unit}"
