"""Opening a link again and again, and saying so only when something changes."""

import asyncio
import errno
import logging
import os
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager

from orchid_gateway.collector import Collector, Stream

RETRY_S = 0.5

_ADVICE = {
    errno.ENOENT: "the port is not there",
    errno.EACCES: "no permission to open the port (on Linux, join the group dialout)",
    errno.EBUSY: "another program has the port",
    errno.EAGAIN: "another program has the port",
}


async def keep_open(
    collector: Collector, name: str, connect: Callable[[], AbstractAsyncContextManager[Stream]]
) -> None:
    said = ""
    while True:
        try:
            async with connect() as stream:
                said = ""
                collector.note(name, "opened; waiting for the sink")
                await collector.attend(name, stream)
            trouble = "the connection ended"
        except OSError as error:
            trouble = _explain(error)
        if trouble != said:
            said = trouble
            collector.note(name, f"{trouble}; trying again until it works", logging.WARNING)
        await asyncio.sleep(RETRY_S)


def _explain(error: OSError) -> str:
    if error.errno and error.errno in errno.errorcode:
        return _ADVICE.get(error.errno) or os.strerror(error.errno).lower()
    return str(error) or "no answer"
