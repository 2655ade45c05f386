"""/metrics, /healthz and /readyz, served from threads so that a stuck event loop shows."""

import socket
import socketserver
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol
from urllib.parse import urlsplit

from prometheus_client import CollectorRegistry, MetricsHandler

from streamhawkes.errors import ParameterError


class Watched(Protocol):
    def why_unhealthy(self) -> str | None: ...
    def why_not_ready(self) -> str | None: ...
    def refresh_metrics(self) -> None: ...


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True

    def handle_error(self, *_: Any) -> None:
        """A client that hangs up is not news."""


@contextmanager
def serving(host: str, port: int, metrics: CollectorRegistry, service: Watched) -> Iterator[int]:
    """Yield the port, which is a free one if `port` is 0."""
    checks: dict[str, Callable[[], str | None]]
    checks = {"/healthz": service.why_unhealthy, "/readyz": service.why_not_ready}

    class Handler(MetricsHandler):
        registry = metrics
        timeout = 30

        def do_GET(self) -> None:
            route = urlsplit(self.path).path
            if route == "/metrics":
                service.refresh_metrics()
                super().do_GET()
            elif route in checks:
                problem = checks[route]()
                self._answer(503 if problem else 200, problem or "ok")
            else:
                self._answer(404, "the routes are /metrics, /healthz and /readyz")

        def _answer(self, status: int, text: str) -> None:
            self.send_response(status)
            self.send_header("Content-Type", "text/plain; charset=utf-8")
            self.end_headers()
            self.wfile.write(f"{text}\n".encode(errors="backslashreplace"))

    class Server(_Server):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

    try:
        server = Server((host, port), Handler)
    except OSError as error:
        raise ParameterError(f"cannot serve metrics on {host}:{port}: {error.strerror}") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.2,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()
