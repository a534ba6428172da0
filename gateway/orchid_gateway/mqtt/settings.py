"""Where and how to reach a broker."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from orchid_gateway.address import Address, parse_address
from orchid_gateway.errors import GatewayError

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_MAX_PREFIX_CHARS = 200


@dataclass(frozen=True)
class Broker:
    address: Address
    prefix: str
    username: str | None
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None
    home_assistant: bool

    @property
    def name(self) -> str:
        return f"mqtt {self.address}/{self.prefix}"


def parse_broker(
    url: str,
    password: str | None = None,
    ca_file: Path | None = None,
    certificate_file: Path | None = None,
    home_assistant: bool = False,
) -> Broker:
    """`url` is mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT][/PREFIX]. No message repeats it."""
    try:
        parts = urlsplit(url)
        if parts.scheme not in _PORTS or not parts.hostname or "?" in url or "#" in url:
            raise ValueError
        address = parse_address(parts.netloc.rpartition("@")[2], _PORTS[parts.scheme])
    except (ValueError, GatewayError):
        raise GatewayError("write the broker as mqtt[s]://[USER@]HOST[:PORT][/PREFIX]") from None
    prefix = unquote(parts.path).strip("/") or "orchid"
    wild = "+" in prefix or "#" in prefix or prefix.startswith("$")
    if wild or not prefix.isprintable() or len(prefix) > _MAX_PREFIX_CHARS:
        raise GatewayError(
            f"an MQTT prefix has at most {_MAX_PREFIX_CHARS} printable characters,"
            " no + or #, and no $ at its start"
        )
    username = unquote(parts.username) if parts.username else None
    password = unquote(parts.password) if parts.password else password
    if password and not username:
        raise GatewayError("an MQTT password needs a user: write mqtt://USER@HOST")
    if parts.scheme == "mqtt" and (ca_file or certificate_file):
        raise GatewayError("certificates need TLS: write the broker as mqtts://HOST")
    tls = _tls(ca_file, certificate_file) if parts.scheme == "mqtts" else None
    return Broker(address, prefix, username, password, tls, home_assistant)


def _tls(ca_file: Path | None, certificate_file: Path | None) -> ssl.SSLContext:
    file = ca_file
    try:
        context = ssl.create_default_context(cafile=file)
        if file := certificate_file:
            context.load_cert_chain(file, password="")  # never a prompt, in a service
    except OSError as error:
        raise GatewayError(f"cannot use {file} as a PEM file: {error.strerror}") from None
    return context
