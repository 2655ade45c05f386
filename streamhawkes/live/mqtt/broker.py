"""Reaching an MQTT broker: its address, TLS, credentials, and waits to reconnect."""

import logging
import os
import random
import socket
import ssl
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import urlsplit

from pydantic import Field

from streamhawkes.engine.config import Duration, Settings
from streamhawkes.errors import ParameterError

if TYPE_CHECKING:
    from streamhawkes.live.mqtt.client import Client

PASSWORD_VARIABLE = "STREAMHAWKES_PASSWORD"

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_BAD_CREDENTIALS = (4, 5, 134, 135)  # MQTT 3.1.1's codes, and MQTT 5's

# Callers report each failure once, in their own words.
_SILENT = logging.Logger("streamhawkes.mqtt", logging.CRITICAL)


class Address(NamedTuple):
    host: str
    port: int
    tls: bool
    path: str = ""  # of a websocket

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'ws' if self.path else 'mqtt'}{'s' * self.tls}://{host}:{self.port}{self.path}"


class BrokerSettings(Settings):
    """How to reach the broker. The password is never a setting, so nothing can print it."""

    broker: str | None = Field(
        default=None, description="The MQTT broker: mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS."
    )
    username: str | None = Field(
        default=None,
        description=f"The broker account. Its password is read from {PASSWORD_VARIABLE}.",
    )
    password_file: Path | None = Field(
        default=None, description="Read the password from this file."
    )
    ca_file: Path | None = Field(
        default=None, description="Trust these certificates (PEM) instead of the system's."
    )
    cert_file: Path | None = Field(default=None, description="A client certificate (PEM).")
    key_file: Path | None = Field(
        default=None, description="Its key, if that is in a file of its own."
    )
    keepalive: Duration = Field(
        default=15.0,
        ge=1,
        le=65535,
        description="Ping a quiet broker this often, to notice a dead link.",
    )

    def model_post_init(self, _: Any) -> None:
        # Checked here because an error in a field would quote it, with any password in it.
        if not self.address.tls and (self.ca_file or self.cert_file):
            raise ValueError(
                "certificates need a broker address that starts with mqtts:// or wss://"
            )
        if self.key_file and not self.cert_file:
            raise ValueError("--key-file needs --cert-file")
        if self.password_file and not self.username:
            raise ValueError("--password-file needs --username")

    @property
    def address(self) -> Address:
        return _parse_address(self.broker)

    def client(self, **options: Any) -> "Client":
        """A new, unconnected client; `options` go to `aiomqtt.Client`.

        Make one for each attempt: the files are read again, so secrets can be rotated.
        """
        from streamhawkes.live.mqtt.client import Client

        address = self.address
        if address.path:
            options |= {"transport": "websockets", "websocket_path": address.path}
        options.setdefault("logger", _SILENT)
        certificates = self.ca_file, self.cert_file, self.key_file
        return Client(
            address.host,
            address.port,
            username=self.username,
            password=self._password(),
            tls_context=tls_context(*certificates) if address.tls else None,
            keepalive=round(self.keepalive),
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **options,
        )

    def _password(self) -> str | None:
        if self.password_file is None:
            return os.environ.get(PASSWORD_VARIABLE) or None  # sent only with a username
        try:
            return self.password_file.read_text(encoding="utf-8-sig").rstrip("\r\n")
        except OSError as error:
            raise ParameterError(f"cannot read {self.password_file}: {error.strerror}") from None
        except UnicodeDecodeError:
            raise ParameterError(f"{self.password_file} is not UTF-8 text") from None


def tls_context(
    ca_file: str | Path | None, cert_file: str | Path | None, key_file: str | Path | None
) -> ssl.SSLContext:
    files = ca_file
    try:
        context = ssl.create_default_context(cafile=ca_file)
        if files := cert_file:
            # An empty password makes an encrypted key fail, where None would prompt.
            context.load_cert_chain(cert_file, key_file, password="")
    except OSError as error:
        cause = "not PEM, or not with its unencrypted key"
        cause = cause if isinstance(error, ssl.SSLError) else str(error.strerror)
        raise ParameterError(f"cannot load the certificate {files}: {cause}") from None
    return context


def _parse_address(url: str | None) -> Address:
    if not url:
        raise ParameterError("give the broker's address: --broker mqtt://HOST:PORT")
    if "@" in url:
        raise ParameterError(
            "keep credentials out of --broker, where other users can see them: use --username, "
            f"with {PASSWORD_VARIABLE} or --password-file"
        )
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        host, port = parts.hostname or "", parts.port
        path = (parts.path or "/mqtt") if parts.scheme in ("ws", "wss") else ""
        extra = (not path and parts.path.strip("/")) or parts.query or parts.fragment
        if parts.scheme in _PORTS and host.encode("idna") and port != 0 and not extra:
            return Address(
                host, port or _PORTS[parts.scheme], parts.scheme in ("mqtts", "wss"), path
            )
    except ValueError:
        pass
    raise ParameterError(
        "--broker must be mqtt://HOST:PORT or mqtts://HOST:PORT, or ws:// or wss://"
    )


def is_refusal(error: Exception) -> bool:
    """Whether a connection failed on credentials or a certificate, which waiting will not mend."""
    from streamhawkes.live.mqtt.client import reason_code

    return reason_code(error) in _BAD_CREDENTIALS or "CERTIFICATE_VERIFY_FAILED" in str(error)


class Backoff:
    """Waits that double up to `longest` seconds, jittered so that clients do not return as one."""

    def __init__(self, first: float = 0.1, longest: float = 10.0) -> None:
        self._first, self._longest = first, longest
        self._ceiling = first

    def next(self) -> float:
        """Seconds to wait before the next attempt."""
        wait = self._ceiling * random.uniform(0.5, 1.0)
        self._ceiling = min(2 * self._ceiling, self._longest)
        return wait

    def reset(self) -> None:
        self._ceiling = self._first
