"""A real Mosquitto on loopback, with a plain listener and one that wants TLS; and a client that hears all."""

import getpass
import os
import shutil
import signal
import socket
import subprocess
import time

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

USER, PASSWORD = "pack", "sésame: 'open' \"%d\" 🔋"
MOSQUITTO = shutil.which("mosquitto", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed: apt-get install mosquitto")


def until(holds, what, seconds=40):
    end_s = time.monotonic() + seconds
    while not (found := holds()):
        assert time.monotonic() < end_s, f"Waited in vain for: {what() if callable(what) else what}"
        time.sleep(0.05)
    return found


def certify(folder, name, *options):
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-keyout", f"{name}.key"]
    words = ["openssl", "req", "-x509", *key, "-out", f"{name}.crt", "-subj", f"/CN={name}", *options]
    subprocess.run(words, cwd=folder, check=True, capture_output=True)
    return folder / f"{name}.crt"


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    """`heard` has each topic's messages since the last `start`."""

    def __init__(self, folder):
        with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
            self.port, self.tls_port = one.getsockname()[1], other.getsockname()[1]
        self.folder, self.heard, self._process = folder, {}, None
        self.authority = certify(folder, "authority")
        signed = ["-CA", "authority.crt", "-CAkey", "authority.key", "-addext", "basicConstraints=CA:FALSE"]
        certify(folder, "localhost", *signed, "-addext", "subjectAltName=DNS:localhost")
        subprocess.run(
            ["mosquitto_passwd", "-c", "-b", "users", USER, PASSWORD], cwd=folder, check=True, capture_output=True
        )
        lines = [f"user {getpass.getuser()}", "allow_anonymous true", "password_file users", "log_type all"]
        lines += ["log_dest file broker.log", f"listener {self.port} 127.0.0.1", f"listener {self.tls_port} 127.0.0.1"]
        (folder / "broker.conf").write_text("\n".join([*lines, "certfile localhost.crt", "keyfile localhost.key", ""]))

    def start(self):
        self._process = subprocess.Popen([MOSQUITTO, "-c", "broker.conf"], cwd=self.folder, stderr=subprocess.DEVNULL)
        until(lambda: _listens(self.tls_port), "Mosquitto to listen")
        heard = self.heard = {}
        self.client = Client(CallbackAPIVersion.VERSION2, "listener")
        self.client.on_message = lambda _, __, one: heard.setdefault(one.topic, []).append(one.payload.decode())
        self.client.connect("127.0.0.1", self.port)
        self.client.subscribe("#")
        self.client.loop_start()

    def freeze(self, is_frozen):
        self._process.send_signal(signal.SIGSTOP if is_frozen else signal.SIGCONT)

    def stop(self):
        if self._process:
            self.client.disconnect()
            self._process.kill()
            self._process.wait()
        self._process = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
