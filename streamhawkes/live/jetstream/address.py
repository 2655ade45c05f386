"""Where a cluster is, and how to be let in. Nothing here prints a credential."""

import os
import re
import ssl
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote, urlsplit

from streamhawkes.errors import ParameterError
from streamhawkes.live.mqtt.broker import tls_context

DEFAULT_NAME = "streamhawkes"

_SCHEMES, _PORT = ("nats", "tls"), 4222
_FORM = "a cluster's address is nats://HOST:PORT, or tls://HOST:PORT, with commas between servers"


def is_cluster_address(text: str) -> bool:
    return text.startswith(tuple(f"{scheme}://" for scheme in _SCHEMES))


@dataclass(frozen=True)
class Address:
    """`name` starts every subject and stream, so that clusters can share their servers."""

    servers: tuple[str, ...]
    name: str = DEFAULT_NAME
    login: tuple[str, ...] = field(default=(), repr=False)  # a user and a password, or a token

    @classmethod
    def parse(cls, text: str) -> "Address":
        servers, names, login = [], set(), tuple[str, ...]()
        for url in filter(None, map(str.strip, text.split(","))):
            try:
                parts = urlsplit(url if "://" in url else f"nats://{url}")
                host, port = parts.hostname, parts.port
            except ValueError:
                raise ParameterError(_FORM) from None
            if parts.scheme not in _SCHEMES or not host or parts.query or parts.fragment:
                raise ParameterError(_FORM)
            servers.append(
                f"{parts.scheme}://{f'[{host}]' if ':' in host else host}:{port or _PORT}"
            )
            names |= {parts.path.strip("/")} - {""}
            if parts.username:
                login = tuple(unquote(word) for word in (parts.username, parts.password) if word)
        if not servers:
            raise ParameterError(_FORM)
        if len(names) > 1 or not all(re.fullmatch(r"[A-Za-z0-9-]{1,32}", n) for n in names):
            raise ParameterError("a cluster has one name, of up to 32 letters, digits and '-'")
        return cls(tuple(servers), min(names, default=DEFAULT_NAME), login)

    def __str__(self) -> str:
        return ",".join(self.servers) + f"/{self.name}" * (self.name != DEFAULT_NAME)

    def options(self) -> dict[str, Any]:
        """For the client. The variables are those of NATS's own tools, and files are read anew."""
        given = {name: os.environ.get(f"NATS_{name}") or None for name in _VARIABLES}
        login = self.login or tuple(filter(None, (given["USER"], given["PASSWORD"])))
        options: dict[str, Any] = {"token": given["TOKEN"], "user_credentials": given["CREDS"]}
        if login:
            options |= dict(zip(("user", "password") if login[1:] else ("token",), login))  # noqa: B905
        if given["CREDS"] and not os.access(given["CREDS"], os.R_OK):
            raise ParameterError(f"cannot read {given['CREDS']}, which NATS_CREDS names")
        if given["CA"] or given["CERT"] or any(url.startswith("tls") for url in self.servers):
            options["tls"] = tls_context(given["CA"], given["CERT"], given["KEY"])
        return options


_VARIABLES = ("USER", "PASSWORD", "TOKEN", "CREDS", "CA", "CERT", "KEY")


def is_refusal(error: Exception) -> bool:
    """Whether a connection failed on credentials or a certificate, which waiting will not mend."""
    return isinstance(error, ssl.SSLError) or "authorization violation" in str(error).lower()
