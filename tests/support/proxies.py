"""Proxies on loopback, which reach nothing but the one server that they are given."""

import socket
import threading
from contextlib import suppress


class Relay:
    """Forwards connections to `upstream`, a port on loopback or a Unix socket's path.

    `greet` speaks first with each client, and returns what to pass on. After `freeze`, the connections that
    exist stay open for good but carry nothing, and so do new ones until `thaw`.
    """

    def __init__(self, upstream, greet=lambda _: b""):
        self._upstream, self._greet = upstream, greet
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port, self.connections = self._listener.getsockname()[1], 0
        self._sockets, self._frozen = [self._listener], threading.Event()

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        for each in self._sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def freeze(self):
        self._frozen.set()

    def thaw(self):
        self._frozen = threading.Event()

    def _accept(self):
        with suppress(OSError):
            while True:
                client = self._listener.accept()[0]
                self._sockets.append(client)
                self.connections += 1
                if not self._frozen.is_set():
                    threading.Thread(target=self._join, args=[client, self._frozen], daemon=True).start()

    def _join(self, client, frozen):
        is_port = isinstance(self._upstream, int)
        server = socket.socket(socket.AF_INET if is_port else socket.AF_UNIX)
        self._sockets.append(server)
        with suppress(OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            server.connect(("127.0.0.1", self._upstream) if is_port else self._upstream)
            server.sendall(self._greet(client))
            threading.Thread(target=_carry, args=[server, client, frozen], daemon=True).start()
            _carry(client, server, frozen)


def _carry(source, sink, frozen):
    with suppress(OSError):
        while (chunk := source.recv(65536)) and not frozen.is_set():
            sink.sendall(chunk)
        if not frozen.is_set():
            sink.shutdown(socket.SHUT_WR)


def socks5(client):
    """Grant any request, without a password."""
    client.recv(64)
    client.sendall(b"\x05\x00")
    client.recv(512)
    client.sendall(b"\x05\x00\x00\x01" + bytes(6))
    return b""
