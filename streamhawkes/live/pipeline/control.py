"""Requests to a running service, other than moves."""

from pydantic import BaseModel, Field

from streamhawkes.engine.ticks import MAX_SYMBOL_LENGTH


class Reset(BaseModel):
    """Asks whichever instance has `symbol` to forget it. The answer names `instance`."""

    symbol: str = Field(min_length=1, max_length=MAX_SYMBOL_LENGTH)
    request: str = Field(default="", max_length=64)
    instance: str = ""
    forgotten: list[str] = []  # the symbol, and the rest of its group
