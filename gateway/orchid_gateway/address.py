"""A host and a port, as users write them."""

import ipaddress
import socket
from typing import NamedTuple
from urllib.parse import urlsplit

from orchid_gateway.errors import GatewayError

LOOPBACK = "127.0.0.1"


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(text: str, default_port: int | None = None) -> Address:
    """PORT or HOST:PORT. Without a host it is the loopback interface."""
    try:
        parts = urlsplit(f"//:{text}" if text.isdigit() else f"//{text}")
        host, port = parts.hostname or LOOPBACK, default_port if parts.port is None else parts.port
        host.encode("idna")
        if port is not None and "@" not in text and parts.netloc.endswith(text):
            return Address(host, port)
    except ValueError:
        pass
    raise GatewayError(f"{text!r} is not an address: write PORT or HOST:PORT, up to port 65535")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def bind(address: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        reason = str(error.strerror).partition(" (while")[0].lower()
        raise GatewayError(f"cannot listen on {address}: {reason}") from None
