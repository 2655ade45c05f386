"""NATS servers on loopback, for the demo and for tests: the `broker` extra has the program."""

import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

from streamhawkes.errors import MissingExtraError
from streamhawkes.live.mqtt.embedded import LOOPBACK, free_port


def server_program(feature: str) -> str:
    """The one beside this Python comes first: a system's may be too old."""
    places = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    if program := shutil.which("nats-server", path=places):
        return program
    raise MissingExtraError.needed_for(feature, "broker")


class LocalServers:
    """`count` servers that keep their data and logs in `folder`. `extra` is further settings."""

    def __init__(self, folder: Path, count: int = 3, extra: str = "") -> None:
        self._program, self._folder = server_program("a local cluster"), folder
        ports: set[int] = set()
        while len(ports) < 2 * count:
            ports.add(free_port())
        self.ports, route_ports = list(ports)[:count], list(ports)[count:]
        self.processes: dict[int, subprocess.Popen[bytes]] = {}
        routes = ", ".join(f'"nats://{LOOPBACK}:{port}"' for port in route_ports)
        folder.mkdir(parents=True, exist_ok=True)
        for n, (port, route) in enumerate(zip(self.ports, route_ports, strict=True)):
            peers = f'cluster {{name: local, listen: "{LOOPBACK}:{route}", routes: [{routes}]}}'
            lines = f"server_name: n{n}", f'listen: "{LOOPBACK}:{port}"', peers * (count > 1)
            store = f'jetstream {{store_dir: "n{n}"}}'
            (folder / f"n{n}.conf").write_text("\n".join([*lines, store, extra, ""]))

    @property
    def address(self) -> str:
        return ",".join(f"nats://{LOOPBACK}:{port}" for port in self.ports)

    def start(self, number: int) -> None:
        command = [self._program, "--config", f"n{number}.conf", "--log", f"n{number}.log"]
        self.processes[number] = subprocess.Popen(command, cwd=self._folder, process_group=0)

    def kill(self, number: int) -> None:
        process = self.processes.pop(number)
        process.kill()
        process.wait()

    def __enter__(self) -> "LocalServers":
        for number in range(len(self.ports)):
            self.start(number)
        return self

    def __exit__(self, *_: object) -> None:
        for number in list(self.processes):
            self.kill(number)
