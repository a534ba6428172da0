"""A sink over TCP, whichever side connects."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress

from orchid_gateway.address import Address, bind
from orchid_gateway.collector import Collector
from orchid_gateway.links.retry import keep_open

MAX_PEERS = 64

_CONNECT_TIMEOUT_S = 10
_CHUNK_BYTES = 1 << 16
_MAX_UNSENT_BYTES = 4096


class _Connection:
    can_hang = True

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self._writer = writer

    @property
    def closed(self) -> bool:
        return self._writer.is_closing()

    async def read(self) -> bytes:
        return await self._reader.read(_CHUNK_BYTES)

    def write(self, data: bytes) -> None:
        if not self.closed and self._writer.transport.get_write_buffer_size() < _MAX_UNSENT_BYTES:
            self._writer.write(data)

    def close(self) -> None:
        self._writer.transport.abort()


class Dialler:
    def __init__(self, name: str, address: Address) -> None:
        self._name = name
        self._address = address

    async def prepare(self, resources: AsyncExitStack) -> None:
        """A peer that is not there yet is waited for, so nothing can be refused."""

    async def run(self, collector: Collector) -> None:
        await keep_open(collector, self._name, self._connect)

    @asynccontextmanager
    async def _connect(self) -> AsyncIterator[_Connection]:
        async with asyncio.timeout(_CONNECT_TIMEOUT_S):
            streams = await asyncio.open_connection(*self._address)
        with closing(_Connection(*streams)) as connection:
            yield connection


class Listener:
    def __init__(self, name: str, address: Address) -> None:
        self._name = name
        self._address = address

    async def prepare(self, resources: AsyncExitStack) -> None:
        self._socket = resources.enter_context(bind(self._address))

    async def run(self, collector: Collector) -> None:
        peers: list[_Connection] = []  # the oldest first

        async def attend(connection: _Connection, host: str) -> None:
            with closing(connection), suppress(OSError):
                await collector.attend(f"{self._name} from {host}", connection, self._name)

        def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            connection = _Connection(reader, writer)
            peers[:] = [peer for peer in peers if not peer.closed]
            if len(peers) >= MAX_PEERS:
                # Idle strangers must not keep a true sink out.
                leaver = next((peer for peer in peers if not collector.proved(peer)), connection)
                leaver.close()
                if leaver is connection:
                    return
            host = (writer.get_extra_info("peername") or ["nowhere"])[0]
            peers.append(connection)
            tasks.create_task(attend(connection, host))

        async with asyncio.TaskGroup() as tasks:
            with closing(await asyncio.start_server(accept, sock=self._socket)):
                bound = Address(*self._socket.getsockname()[:2])
                collector.note(self._name, f"listening on {bound}")
                await asyncio.Future()
