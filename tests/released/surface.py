"""All that a program can be written against: `python -m tests.released.surface > FILE`.

Run it once on each release, into `tests/fixtures/released/COMMIT/surface.json`.
"""

import dataclasses
import inspect
import json

import typer

import streamhawkes as sh
from streamhawkes.cli.app import build_app
from streamhawkes.live.monitoring.metrics import Metrics

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def signature(function):
    """Names in order, with `=` after those that have a default."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]

    def names(kinds):
        return [
            p.name + "=" * (p.default is not p.empty) for p in parameters if p.kind.name in kinds
        ]

    return {"positional": names(POSITIONAL), "keyword": names(("KEYWORD_ONLY",))}


def members(kind):
    """Methods with their signatures, and attributes with none."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("streamhawkes")]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    names |= set(getattr(kind, "model_fields", ()))
    return {
        name: signature(member) if callable(member := getattr(kind, name, None)) else None
        for name in sorted(names)
        if not name.startswith(("_", "model_"))
    }


def python():
    found = {}
    for name in sh.__all__:
        value = getattr(sh, name)
        is_error = isinstance(value, type) and issubclass(value, Exception)
        found[name] = signature(value.__init__ if is_error else value)
        if isinstance(value, type):
            found |= {f"{name}.{member}": called for member, called in members(value).items()}
    return found


def commands():
    found = {}
    for name, command in build_app().commands.items():
        for parameter in command.get_params(typer.Context(command)):
            is_option = parameter.opts[0].startswith("-")
            for flag in (*parameter.opts, *parameter.secondary_opts) if is_option else ():
                found[f"{name} {flag}"] = "switch" if parameter.is_flag else "value"
    return found


def metrics():
    found = Metrics("a")
    collectors = [value for value in vars(found).values() if hasattr(value, "_labelnames")]
    labels = {collector._name: collector._labelnames for collector in collectors}
    return {
        family.name: [family.type, *labels.get(family.name, getattr(family, "_labelnames", ()))]
        for family in found.registry.collect()
        if family.name.startswith("streamhawkes_")
    }


if __name__ == "__main__":
    parts = {"python": python(), "commands": commands(), "metrics": metrics()}
    lines = {
        part: ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in rows.items())
        for part, rows in parts.items()
    }
    print("{" + ",\n".join(f'"{part}": {{\n{text}\n}}' for part, text in lines.items()) + "}")
