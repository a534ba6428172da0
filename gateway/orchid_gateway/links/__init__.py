"""The ways to reach a sink, each of which comes back by itself after a failure."""

from collections.abc import Sequence
from contextlib import AsyncExitStack
from typing import Protocol

from orchid_gateway.address import parse_address
from orchid_gateway.collector import Collector
from orchid_gateway.errors import GatewayError
from orchid_gateway.links.serial_port import SerialLink
from orchid_gateway.links.sockets import Dialler, Listener

MAX_LINKS = 32


class Link(Protocol):
    async def prepare(self, resources: AsyncExitStack) -> None:
        """Does what may be refused, before anything else starts."""

    async def run(self, collector: Collector) -> None:
        """Runs until cancelled."""


def parse_links(names: Sequence[str], baud: int) -> list[Link]:
    if len(names) > MAX_LINKS:
        raise GatewayError(f"a gateway takes at most {MAX_LINKS} ports")
    if len(set(names)) < len(names):
        raise GatewayError("a port is named twice")
    return [_parse_link(name, baud) for name in names]


def _parse_link(name: str, baud: int) -> Link:
    scheme, is_url, rest = name.partition("://")
    if is_url and scheme.lower() in ("socket", "tcp"):
        return Dialler(name, parse_address(rest.rstrip("/")))
    if is_url and scheme.lower() == "listen":
        return Listener(name, parse_address(rest.rstrip("/")))
    return SerialLink(name, baud)
