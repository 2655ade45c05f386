"""Symbols as MQTT topic levels, by reversible percent-escaping."""

from functools import lru_cache
from urllib.parse import unquote

from streamhawkes.errors import ParameterError

TICKS = "ticks"
FORECASTS = "forecasts"


def _percent(character: str) -> str:
    return "".join(f"%{byte:02X}" for byte in character.encode())


def escape(symbol: str) -> str:
    """`symbol` as one topic level: `%`, `/`, `+`, `#` and unprintable characters become %XX."""
    return "".join(c if c.isprintable() and c not in "%/+#" else _percent(c) for c in symbol)


def unescape(text: str) -> str:
    """The inverse of `escape`. A `%` that starts no escape stands for itself."""
    try:
        return unquote(text, errors="strict")
    except UnicodeDecodeError:
        return text


@lru_cache(maxsize=1 << 15)
def topic_for(prefix: str, symbol: str) -> str:
    """`topic_for("ticks", "BTC/USD")` is `ticks/BTC%2FUSD`."""
    return f"{prefix}/{escape(symbol)}"


def symbol_of(topic: str) -> str:
    """All after a topic's first level: `ticks/BTC%2FUSD` and `ticks/BTC/USD` give `BTC/USD`."""
    rest = topic.partition("/")[2]
    return unescape(rest) if "%" in rest else rest


def check_prefix(prefix: str) -> str:
    """Return `prefix` if a symbol can be published under it."""
    if not prefix or prefix[0] == "$" or not prefix.isprintable() or set(prefix) & set("+#"):
        raise ParameterError("a topic prefix is printable text with no +, # or leading $")
    return prefix
