"""A client so light that the server, not the client, is what gets measured."""

import socket
import time
from typing import Self

import orjson


class Connection:
    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._answers = self._socket.makefile("rb")

    @classmethod
    def if_open(cls, port: int) -> Self | None:
        try:
            return cls(port)
        except ConnectionRefusedError:
            return None

    def post_ms(self, path: str, body: dict[str, object]) -> float:
        """Send a request, insist on a 200, and return how long it took."""
        content = orjson.dumps(body)
        head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
        began = time.perf_counter()
        self._socket.sendall(f"{head}Content-Length: {len(content)}\r\n\r\n".encode() + content)
        status, length = self._answers.readline(), 0
        if not status:
            raise ConnectionResetError
        while (line := self._answers.readline().lower()) != b"\r\n":
            length = int(line.split()[1]) if line.startswith(b"content-length") else length
        answer = self._answers.read(length)
        if status.split()[1] != b"200":
            raise RuntimeError(answer.decode())
        return 1000 * (time.perf_counter() - began)
