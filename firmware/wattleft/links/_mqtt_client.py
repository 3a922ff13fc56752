"""As much of MQTT 3.1.1 as a publisher needs, on a stream that does not block.

micropython-lib's umqtt waits for the broker's answer, and cannot go on with a packet that was sent only in part.
"""

from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_CONNECT = const(0x10)
_PUBLISH = const(0x30)
_PING = const(0xC0)
_ACCEPTED = b"\x20\x02\x00\x00"
_CLEAN_WITH_RETAINED_WILL = const(0x26)
_HAS_USER = const(0x80)
_HAS_PASSWORD = const(0x40)
_BAD_LOGIN = (4, 5)
_KEEP_ALIVE_S = const(30)  # the broker tells of our death after one and a half of these
_PING_MS = const(10_000)
_SILENCE_MS = const(25_000)


def _text(text: str) -> bytes:
    data = text.encode()
    return len(data).to_bytes(2, "big") + data


class Client:
    """`will` is the topic and the message that the broker publishes once the connection is lost."""

    def __init__(self, stream: "Any", identity: str, will: tuple, user: str, password: str) -> None:
        self._stream, self._unsent = stream, b""
        self._answer: bytes | None = b""  # the first of the broker's bytes, until it has accepted us
        self._silent_ms = self._unpinged_ms = 0
        self._has_written = False
        flags = _CLEAN_WITH_RETAINED_WILL | (_HAS_USER if user else 0) | (_HAS_PASSWORD if user and password else 0)
        body = _text("MQTT") + bytes((4, flags, 0, _KEEP_ALIVE_S)) + _text(identity) + _text(will[0]) + _text(will[1])
        body += (_text(user) if flags & _HAS_USER else b"") + (_text(password) if flags & _HAS_PASSWORD else b"")
        self._queue(_CONNECT, body)

    def _queue(self, kind: int, body: bytes) -> None:
        head, size = bytearray((kind,)), len(body)
        while size > 127:
            head.append(size & 127 | 128)
            size >>= 7
        head.append(size)
        self._unsent += bytes(head) + body

    def publish(self, topic: str, message: str, retain: bool = False) -> None:
        """The next `step` sends it."""
        self._queue(_PUBLISH | retain, _text(topic) + message.encode())

    def step(self, dt_ms: int) -> bool:
        """Send and hear what takes no waiting. Returns whether there is room to publish. Raises OSError."""
        self._silent_ms += dt_ms
        self._unpinged_ms += dt_ms
        if self._unsent:  # with TLS, this also takes the handshake a step further
            sent = self._stream.write(self._unsent)
            if sent:
                self._unsent, self._has_written = self._unsent[sent:], True
        if self._has_written:  # some ports refuse a read while they connect
            self._hear(self._stream.read(16))
        if self._silent_ms > _SILENCE_MS:
            raise OSError("the broker does not answer")
        if self._unsent or self._answer is not None:
            return False
        if self._unpinged_ms >= _PING_MS:
            self._unpinged_ms = 0
            self._queue(_PING, b"")
        return True

    def _hear(self, data: "bytes | None") -> None:
        """After the first answer, bytes only show that the broker lives. What they say is never looked at."""
        if data is None:
            return
        if not data:
            raise OSError("the broker has closed the connection")
        self._silent_ms = 0
        if self._answer is not None:
            answer = self._answer = (self._answer + data)[:4]
            if answer == _ACCEPTED:
                self._answer = None
            elif len(answer) == len(_ACCEPTED):
                is_login = answer[:3] == _ACCEPTED[:3] and answer[3] in _BAD_LOGIN
                raise OSError("the broker refuses the user or password" if is_login else "no broker accepts it there")

    def close(self) -> None:
        self._stream.close()
