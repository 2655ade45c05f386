"""`--fields`: where a feed's own JSON keeps each field of a tick."""

from collections.abc import Iterator
from typing import Any

from streamhawkes.engine.ticks import Tick
from streamhawkes.errors import ParameterError, TickError

Path = tuple[str, ...]

_EACH, _TOPIC = "*", "topic:"
_PRICES = ("price", "bid", "ask")
_MISSING: Any = object()
_MOST_KEYS, _DEEPEST, _LONGEST_KEY = 12, 3, 40


class FieldMap:
    """Parsed from text such as `time=ts,price=trade.px,symbol=topic:2`.

    A field that is not named keeps its own key, and one named with nothing after `=` is ignored.
    """

    def __init__(self, text: str) -> None:
        self.given: dict[str, str] = {}
        for part in filter(str.strip, text.split(",")):
            field, equals, where = (piece.strip() for piece in part.partition("="))
            if not equals or field not in Tick._fields:
                raise ParameterError(
                    f"write FIELD=KEY, where FIELD is one of {', '.join(Tick._fields)}"
                )
            if self.given.setdefault(field, where) != where:
                raise ParameterError(f"{field} is named twice")
        named = dict(self.given)
        self.level = 0  # of the topic, from 1 or from -1; 0 if the symbol is not there
        if named.get("symbol", "").startswith(_TOPIC):
            self.level = _level(named.pop("symbol"))
        self.maps_keys = bool(named)
        self._needed = [field for field in ("time", *_PRICES) if named.get(field)]
        if named.get("time") == "":
            raise ParameterError("a tick needs a time")
        if ("bid" in self._needed) != ("ask" in self._needed):
            raise ParameterError("name both bid and ask, or neither")
        # A feed's `price` must not pass for the mid that was asked for, nor the other way.
        unused = {*(_PRICES if set(self._needed) & set(_PRICES) else ()), *self.given}
        named = {field: field for field in Tick._fields if field not in unused} | named
        self._paths = {field: tuple(where.split(".")) for field, where in named.items() if where}
        lists = {path[: path.index(_EACH)] for path in self._paths.values() if _EACH in path}
        if len(lists) > 1 or any(path.count(_EACH) > 1 for path in self._paths.values()):
            raise ParameterError("* stands for the ticks of one list, so must be in one place")
        self._list = next(iter(lists), None)
        self._is_row = self._paths["time"][0].isdecimal() and self._list is None

    def topic_symbol(self, topic: str) -> str:
        """That level of `topic`, still escaped."""
        levels = topic.split("/")
        if abs(self.level) > len(levels):
            raise TickError(f"the topic has no level {self.level} for --fields", "bad_symbol")
        return levels[self.level - (self.level > 0)]

    def is_one(self, document: list[Any]) -> bool:
        """Whether an array is one message, such as `[time, price]`, and not a list of them."""
        if self._list is not None:
            return not self._list or self._list[0].isdecimal()
        return self._is_row and not all(type(item) is list for item in document)

    def is_array(self, item: Any) -> bool:
        return self._list is not None and type(_find(item, self._list)) is list

    def objects(self, item: Any) -> Iterator[dict[str, Any] | TickError | None]:
        """Each tick of a message in the project's own shape; None if it has another shape."""
        if not self.is_array(item):
            yield self._object(item, _MISSING)
            return
        for element in _find(item, self._list or ()):
            yield self._object(item, element) or self.lacking(item)

    def lacking(self, item: Any, fields: list[str] | None = None) -> TickError:
        wanted = ", ".join(f"{f}={self.given[f]}" for f in fields or self._needed or self.given)
        return TickError(f"--fields {wanted} is not found; {keys_of(item)}", "unknown_shape")

    def _object(self, item: Any, element: Any) -> dict[str, Any] | TickError | None:
        found = {}
        for field, path in self._paths.items():
            is_within = _EACH in path
            rest = path[path.index(_EACH) + 1 :] if is_within else path
            if (value := _find(element if is_within else item, rest)) is not _MISSING:
                found[field] = value
        if "time" not in found and not found.keys() & self._needed:
            return None
        missing = [field for field in self._needed if field not in found]
        if found.keys() & _PRICES:  # a feed of both has trades with no bid, and the reverse
            missing = [field for field in missing if field not in _PRICES]
        if self.given.get("symbol") and not self.level and found.get("symbol") is None:
            missing.append("symbol")  # or all its symbols would be taken for the topic's one
        if missing:
            return self.lacking(item, missing)
        if not found.keys() & _PRICES and type(item) is dict and len(item) > len(found):
            return TickError(
                f"there is no price: {keys_of(item)}; name it in --fields", "bad_price"
            )
        if type(found.get("symbol")) is int:
            found["symbol"] = str(found["symbol"])
        return found


def _level(where: str) -> int:
    number = where.removeprefix(_TOPIC)
    if not number.removeprefix("-").isdecimal() or not int(number):
        raise ParameterError("topic:1 is a topic's first level, and topic:-1 its last")
    return int(number)


def _find(value: Any, path: Path) -> Any:
    for depth, key in enumerate(path):
        if type(value) is dict:
            if key not in value:  # a key may itself have dots
                return value.get(".".join(path[depth:]), _MISSING)
            value = value[key]
        elif type(value) is list and key.isdecimal() and int(key) < len(value):
            value = value[int(key)]
        else:
            return _MISSING
    return value


def keys_of(item: Any) -> str:
    """The keys that came, as `--fields` would name them."""
    keys: list[str] = []
    for key in _keys(item, ""):
        if len(keys) == _MOST_KEYS:
            return f"the keys are {', '.join(keys)} and more"
        keys.append(key)
    return f"the keys are {', '.join(keys)}" if keys else "it has no keys"


def _keys(value: Any, prefix: str, depth: int = 0) -> Iterator[str]:
    if type(value) is list:
        is_rows = bool(value) and all(type(one) in (dict, list) for one in value[:2])
        value = {_EACH: value[0]} if is_rows else dict(enumerate(value[:_MOST_KEYS]))
    if type(value) is dict and value and depth <= _DEEPEST:
        for key, inner in value.items():
            yield from _keys(inner, f"{prefix}{key!s:.{_LONGEST_KEY}}.", depth + 1)
    elif prefix:
        yield prefix[:-1]
