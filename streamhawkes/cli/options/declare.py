"""How a command declares its options, and where their values come from.

    def command(files: Files, config: Config = shared.ENGINE, lags: int = option(10, "Lags.")): ...

An option is a pydantic field, whether it stands in a signature or in a settings class. Its flag
comes from its name; its help and its checks come from its type and its limits.
"""

import inspect
import os
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple, get_origin

import typer
from pydantic import Field, create_model
from pydantic.fields import FieldInfo

from streamhawkes.cli.console import notice
from streamhawkes.cli.options.help import describe, parts_of, value_name
from streamhawkes.engine.config import Settings
from streamhawkes.errors import InputError

TABLES = ("backtest", "fit", "input", "move", "publish", "sample", "serve")


def option(
    default: Any,
    description: str,
    *flags: str,
    value: str | None = None,
    panel: str | None = None,
    variable: bool = False,
    **limits: Any,
) -> Any:
    """Declare an option.

    Args:
        default: Its value if it is not given; `...` if it must be.
        description: Whole sentences. The choices and the default are added to them.
        *flags: Its flags, if they are not its name with dashes.
        value: What help calls its value, if the type does not say.
        panel: The heading that it has in help.
        variable: Whether a STREAMHAWKES_* variable sets it too, as with all fields of `settings`.
        **limits: Those of `pydantic.Field`, such as `ge=1`.

    Returns:
        The default of a command's parameter, or of a field of a settings class.
    """
    extra: Any = {"flags": flags, "value": value, "panel": panel, "variable": variable}
    return Field(default, description=description, json_schema_extra=extra, **limits)


class _Group(NamedTuple):
    panel: str | None
    table: str | None


def settings(panel: str | None, table: str | None = None) -> Any:
    """Declare each field of a settings class as a flag, a variable and a key of `--config`.

    Args:
        panel: The heading of the flags in help. With None, there are no flags.
        table: The TOML table, one of `TABLES`. None is the top level.

    Returns:
        The default of a command's parameter whose type is that class.
    """
    return _Group(panel, table)


_CONFIG = option(None, "Read settings from this TOML file.", "--config", variable=True)


def declared(command: Callable[..., None]) -> Callable[..., None]:
    """The command as typer needs it. A flag wins over a variable, which wins over the file."""
    own = inspect.signature(command).parameters.values()
    groups = [p for p in own if isinstance(p.default, _Group)]
    single = {p.name: (p.annotation, p.default) for p in own if isinstance(p.default, FieldInfo)}
    parameters = [p for p in own if p not in groups and p.name not in single]
    single |= {"config_file": (Path | None, _CONFIG)} if groups else {}
    parameters += [_parameter(name, *pair) for name, pair in single.items()]
    for group in (group for group in groups if group.default.panel):
        for name, field in group.annotation.model_fields.items():
            parameters.append(_parameter(name, field.annotation, field, group.default.panel))

    def run(**given: Any) -> None:
        values = _check_single(single, given)
        document = _read_config(values.pop("config_file", None))
        for group in groups:
            values[group.name] = _check_group(group.annotation, group.default, document, given)
        command(**given, **values)

    run.__doc__, run.__annotations__ = command.__doc__, {p.name: p.annotation for p in parameters}
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return run


def _extra(field: FieldInfo, key: str) -> Any:
    return field.json_schema_extra.get(key) if isinstance(field.json_schema_extra, dict) else None


def _flags(name: str, field: FieldInfo) -> tuple[str, ...]:
    return _extra(field, "flags") or (f"--{name.replace('_', '-')}",)


def _parameter(name: str, kind: Any, field: FieldInfo, panel: Any = None) -> inspect.Parameter:
    flags, parts = _flags(name, field), [*parts_of(kind), *field.metadata]
    declaration = typer.Option(
        *flags,
        help=describe(field, parts),
        metavar=_extra(field, "value") or value_name(flags[0], parts),
        rich_help_panel=_extra(field, "panel") or panel,
        show_default=False,
    )
    # Values stay text here: pydantic is the one place that checks them.
    repeats = any(get_origin(part) in (tuple, list) for part in parts)
    text: Any = bool if bool in parts else list[str] if repeats else str
    default = inspect.Parameter.empty if field.is_required() else None
    annotation = Annotated[text | None, declaration]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def _check_single(single: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Take the options of the signature out of `given`. An error names the flag."""
    flags = {name: _flags(name, field)[0] for name, (_, field) in single.items()}
    texts: dict[str, Any] = {}
    for name, flag in flags.items():
        text = given.pop(name)
        if text is None and _extra(single[name][1], "variable"):
            text = _variable(flag[2:].replace("-", "_"))
        texts |= {} if text is None else {flag: text}
    fields = {flag: single[name] for name, flag in flags.items()}
    checked = create_model("Options", __base__=Settings, **fields)(**texts)
    return {name: getattr(checked, flag) for name, flag in flags.items()}


def _check_group(kind: Any, group: _Group, document: dict[str, Any], given: dict[str, Any]) -> Any:
    table = document.get(group.table, {}) if group.table else document
    values = {k.replace("-", "_"): v for k, v in table.items() if group.table or k not in TABLES}
    for name in kind.model_fields:
        text = given.pop(name) if group.panel else None
        if isinstance(text, list):  # a repeated flag adds to the list
            text = (";" if name == "groups" else ",").join(text) or None
        if text is not None or (text := _variable(name)):
            values[name] = text
    return kind(**values)


def _variable(name: str) -> str | None:
    name = f"STREAMHAWKES_{name.upper()}"
    value = os.environ.get(name, "")
    # Kubernetes describes each service to every pod, in variables named after the service.
    is_link = r"\w+_PORT=(tcp|udp|sctp)://.*|\w+_SERVICE_(HOST|PORT)=.+"
    if re.fullmatch(is_link, f"{name}={value}"):
        notice(f"{name}={value} is a Kubernetes service link, so it is passed over")
        return None
    return value or None


def _read_config(path: Path | None) -> dict[str, Any]:
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig")) if path else {}
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid UTF-8 TOML: {error}") from None
    for name, value in document.items():
        if name in TABLES and not isinstance(value, dict):
            raise InputError(f"{path}: {name} must be a table, written [{name}]")
        if name not in TABLES and isinstance(value, dict):
            notice(f"{path}: no command reads [{name}]; the tables are {', '.join(TABLES)}")
    return document
