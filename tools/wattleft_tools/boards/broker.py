"""A broker and how to log in to it. A password comes from the environment or a prompt, never from an argument."""

import getpass
import os
import ssl
import sys
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from wattleft_tools.errors import UserError

PASSWORD_VARIABLE = "WATTLEFT_MQTT_PASSWORD"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_LONGEST_NAME = 40


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: ssl.SSLContext | None
    user: str
    password: str = field(repr=False)

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


def _is_text(text: str) -> bool:
    """Bytes that are not UTF-8 reach Python as lone surrogates."""
    return not any("\ud800" <= letter <= "\udfff" for letter in text)


def secret(variable: str, what: str) -> str:
    if variable in os.environ:
        password = os.environ[variable]
    elif sys.stdin and sys.stdin.isatty():
        try:
            password = getpass.getpass(f"Type {what}: ")
        except EOFError:
            raise UserError(f"Nothing was typed for {what}.") from None
    else:
        raise UserError(f"There is no terminal to ask for {what} on. Put it in the environment, as {variable}.")
    if not _is_text(password):
        raise UserError(f"Cannot use {what}: it is not UTF-8 text.")
    return password


def checked_name(name: str) -> str:
    if not (name.strip() and len(name) <= _LONGEST_NAME and name.isprintable()):
        raise UserError(f"--name must be 1 to {_LONGEST_NAME} printable characters.")
    return name


def _trusting(authority: Path | None) -> ssl.SSLContext:
    """With no file, the authorities that this computer trusts."""
    if authority is None:
        return ssl.create_default_context()
    data, context = authority.read_bytes(), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        is_pem = b"-----BEGIN" in data
        context.load_verify_locations(cadata=data.decode("ascii", "ignore") if is_pem else data)
    except (ssl.SSLError, ValueError):
        raise UserError(f"--ca {authority} holds no certificate, as PEM or DER.") from None
    return context


def broker_at(url: str, authority: Path | None) -> Broker:
    """No error repeats `url`, in case a password is in it."""
    refusal = UserError("--mqtt takes mqtt://[USER@]HOST[:PORT], or mqtts:// for TLS.")
    url = url if "://" in url else f"mqtt://{url}"
    if ":" in url.partition("://")[2].rpartition("@")[0]:
        raise UserError(
            "Take the password out of --mqtt, where other programs can read it. It is asked for, or read from "
            f"{PASSWORD_VARIABLE}."
        )
    try:
        parts = urlsplit(url)
        host, port = (parts.hostname or "").encode("idna").decode(), parts.port
    except ValueError:
        raise refusal from None
    has_more = parts.path.strip("/") or parts.query or parts.fragment
    if parts.scheme not in _PORTS or not host or " " in host or port == 0 or has_more or not url.isprintable():
        raise refusal
    if authority and parts.scheme != "mqtts":
        raise UserError("--ca is for TLS: begin --mqtt with mqtts://.")
    tls, user = _trusting(authority) if parts.scheme == "mqtts" else None, unquote(parts.username or "")
    password = secret(PASSWORD_VARIABLE, f"the broker's password for {user}") if user else ""
    return Broker(host, port or _PORTS[parts.scheme], tls, user, password)
