"""From Wi-Fi to a stream that leads to the broker, a step in each pass.

To look a name up blocks, for seconds where DNS is down. So a thread does it, and the loop only looks for its result.
"""

import _thread
import errno
import socket
import sys
import time
from binascii import a2b_base64

from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_JOIN_MS = const(30_000)
_SET_YEAR = const(2026)  # a clock that shows less was never set
_STACK_BYTES = const(8192)  # an ESP32's usual 5 KB leave little room for an import


def _radio(ssid: str, password: str) -> "Any":
    """The port joins in the background, and again whenever the network comes back."""
    import network

    radio = network.WLAN(network.STA_IF)
    radio.active(False)  # it outlives a soft reset, and refuses to join while it is joining
    radio.active(True)
    radio.connect(ssid, password)
    return radio


def _trusting(authorities: list) -> "Any":
    import tls

    context = tls.SSLContext(tls.PROTOCOL_TLS_CLIENT)
    context.verify_mode = tls.CERT_REQUIRED
    for authority in authorities:
        context.load_verify_locations(a2b_base64(authority))
    return context


class Network:
    def __init__(self, settings: dict) -> None:
        self._host, self._port = settings["host"], settings["port"]
        self._radio = _radio(settings["wifi"], settings["wifi_password"]) if settings["wifi"] else None
        self._tls = _trusting(settings.pop("authorities")) if settings["tls"] else None
        self._found: Any = None  # by the thread: addresses, or why there are none
        self._is_looking = False
        self._unjoined_ms = self._tries = 0

    def _look_up(self) -> None:
        found: Any = "no time server answers, and TLS needs the date"
        try:
            if self._tls and time.gmtime()[0] < _SET_YEAR:
                __import__("ntptime").settime()
            found = "the name %s is not found" % self._host
            found = socket.getaddrinfo(self._host, self._port, 0, socket.SOCK_STREAM) or found
        except Exception:  # `found` says what failed
            pass
        self._found = found

    def open(self, dt_ms: int) -> "Any":
        """A stream that is still connecting; or None, until a later call has one. Raises OSError."""
        if self._radio and not self._radio.isconnected():
            self._unjoined_ms = min(self._unjoined_ms + dt_ms, _JOIN_MS)
            if self._unjoined_ms == _JOIN_MS:
                self._unjoined_ms = 0
                raise OSError("Wi-Fi is not joined. It must be on 2.4 GHz; check its name and password")
            return None
        if not self._is_looking:
            if sys.platform == "esp32":
                _thread.stack_size(_STACK_BYTES)
            _thread.start_new_thread(self._look_up, ())
            self._is_looking = True
        found = self._found
        if found is None:
            return None
        self._found, self._is_looking, self._tries = None, False, self._tries + 1
        if isinstance(found, str):
            raise OSError(found)
        return self._stream(found[self._tries % len(found)])  # a name may have an address that nothing listens on

    def _stream(self, address: tuple) -> "Any":
        stream = socket.socket(address[0], socket.SOCK_STREAM)
        try:
            stream.setblocking(False)
            try:
                stream.connect(address[-1])
            except OSError as error:
                if error.errno != errno.EINPROGRESS:
                    raise
            if self._tls:
                return self._tls.wrap_socket(stream, server_hostname=self._host, do_handshake_on_connect=False)
            return stream
        except Exception:
            stream.close()
            raise
