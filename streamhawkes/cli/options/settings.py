"""Turn a settings class into flags, STREAMHAWKES_* variables and TOML keys."""

import functools
import inspect
import os
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from pydantic.fields import FieldInfo

from streamhawkes.engine.config import Config, Settings
from streamhawkes.errors import InputError

Command = Callable[..., None]

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
ModelOption = Annotated[
    Path | None,
    typer.Option(
        "--model",
        envvar="STREAMHAWKES_MODEL",
        help="Start from this saved arrival model, with no warm-up.",
    ),
]

_CONFIG_FILE = inspect.Parameter(
    "config_file",
    inspect.Parameter.KEYWORD_ONLY,
    default=None,
    annotation=Annotated[
        Path | None,
        typer.Option("--config", envvar="STREAMHAWKES_CONFIG", help="Settings in a TOML file."),
    ],
)
_TABLES = ("backtest", "fit", "input", "move", "publish", "sample", "serve")


def with_settings(
    argument: str, settings: type[Settings], panel: str, table: str | None = None
) -> Callable[[Command], Command]:
    """Replace a command's parameter `argument` by one option per field of `settings`.

    A flag wins over its variable, which wins over the `--config` file. `table` names the TOML
    table that holds these settings; None is the top level. Decorators of this kind stack.
    """

    def decorate(command: Command) -> Command:
        own = inspect.signature(command).parameters
        shares_file = "config_file" in own

        @functools.wraps(command)
        def wrapper(**given: Any) -> None:
            path = given["config_file"] if shares_file else given.pop("config_file")
            values = _read_table(path, table)
            for name in settings.model_fields:
                flag = given.pop(name)
                if isinstance(flag, list):  # a repeated flag adds to the list
                    flag = (";" if name == "groups" else ",").join(flag) or None
                if flag is not None:
                    values[name] = flag
                elif variable := os.environ.get(f"STREAMHAWKES_{name.upper()}"):
                    values[name] = variable
            command(**given, **{argument: settings(**values)})

        parameters = [
            parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for name, parameter in own.items()
            if name != argument
        ]
        parameters += [] if shares_file else [_CONFIG_FILE]
        parameters += [_option(*field, panel) for field in settings.model_fields.items()]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapper

    return decorate


with_engine_settings = with_settings("config", Config, "Engine")


def _option(name: str, field: FieldInfo, panel: str) -> inspect.Parameter:
    flag = name.replace("_", "-")
    kinds = (field.annotation, *get_args(field.annotation))
    is_switch = bool in kinds
    description = field.description or ""
    choices = [c for kind in kinds if get_origin(kind) is Literal for c in get_args(kind)]
    if len(choices) > 1:
        description = f"({', '.join(map(str, choices))}) {description}"
    if field.default not in (None, (), False) and not field.is_required():
        shown = field.default
        shown = ",".join(map(str, shown)) if isinstance(shown, tuple) else shown
        description += f" Default: {shown}."
    option = typer.Option(
        f"--{flag}",
        help=description,
        metavar="N" if int in kinds else "X",
        rich_help_panel=panel,
        show_default=False,
    )
    # Values stay text here: the settings class is the one place that checks them.
    is_list = get_origin(field.annotation) is tuple
    kind: Any = bool if is_switch else list[str] if is_list else str
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _read_table(path: Path | None, table: str | None) -> dict[str, Any]:
    if path is None:
        return {}
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid UTF-8 TOML: {error}") from None
    values = document.get(table, {}) if table else document
    if not isinstance(values, dict):
        raise InputError(f"{path}: {table} must be a table, written [{table}]")
    return {key.replace("-", "_"): value for key, value in values.items() if key not in _TABLES}
