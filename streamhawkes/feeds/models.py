"""Model files."""

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

from streamhawkes.errors import InputError, ParameterError
from streamhawkes.feeds.output.atomic import write_atomically
from streamhawkes.process.clock import DailyClock
from streamhawkes.process.saving import model_from_dict, model_to_dict


def save_model(model: Any, path: str | os.PathLike[str], clock: DailyClock | None = None) -> None:
    """Write a `Model` or `MultiModel` as JSON, atomically.

    Args:
        model: The model to save.
        path: The file to write, which is replaced if it exists.
        clock: The daily clock that it was fitted on, to be its `clock` when loaded.
    """
    model = dataclasses.replace(model, clock=clock) if clock else model
    write_atomically(path, json.dumps(model_to_dict(model), indent=2, allow_nan=False) + "\n")


def load_model(path: str | os.PathLike[str]) -> Any:
    """Read the `Model` or `MultiModel` that `save_model` or `streamhawkes fit` wrote.

    Args:
        path: The JSON file.

    Returns:
        The model.
    """
    try:
        return model_from_dict(json.loads(Path(path).read_bytes()))
    except (InputError, ParameterError) as error:
        raise type(error)(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a JSON model file: {error}") from None
