"""A relay that gives the test broker Kafka's long poll: a fetch waits until there is news.

Without it the broker answers an empty fetch at once, and so it and a consumer take a whole core.
"""

import contextlib
import socket
import struct
from threading import Event, Thread

_FETCH = struct.pack(">h", 1)
_LONGEST_S = 0.5  # what librdkafka asks for


class LongPoll:
    def __init__(self, broker_address):
        host, port = broker_address.split(":")
        self._broker, self._news = (host, int(port)), Event()
        self._server = socket.create_server((host, 0))
        own_port = self._server.getsockname()[1]
        self.address = f"{host}:{own_port}"
        # The broker names itself in its answers, and a client goes where it is told.
        self._names = [host.encode() + struct.pack(">i", each) for each in (int(port), own_port)]
        _start(self._accept)

    def close(self):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def ring(self):
        """Say that the broker has taken a message."""
        old, self._news = self._news, Event()
        old.set()

    def _accept(self):
        while True:
            client, broker = self._server.accept()[0], socket.create_connection(self._broker)
            for each in client, broker:
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            _start(self._requests, client, broker)
            _start(self._answers, broker, client)

    def _requests(self, client, broker):
        asked = {}
        with broker:
            for frame in _frames(client):
                if frame[4:6] == _FETCH:
                    # The same offsets again, with no message since, would find nothing again.
                    if news := asked.get(offsets := frame[12:]):
                        news.wait(_LONGEST_S)
                    asked[offsets] = self._news
                broker.sendall(frame)

    def _answers(self, broker, client):
        with client:
            for frame in _frames(broker):
                client.sendall(frame.replace(*self._names))


def _frames(connection):
    with connection.makefile("rb") as stream:
        while size := stream.read(4):
            yield size + stream.read(int.from_bytes(size))


def _start(work, *arguments):
    def until_closed():
        with contextlib.suppress(OSError):
            work(*arguments)

    Thread(target=until_closed, daemon=True).start()
