"""Every public function, class and method documents each parameter and its result."""

import inspect
import re

import pytest

import streamhawkes as sh


def section(text, *titles):
    found = re.findall(rf"^(?:{'|'.join(titles)}):\n((?: +.*\n|\n)+)", text + "\n", re.MULTILINE)
    return "".join(found)


def gaps(value):
    """What the docstring of a function, a property or a class leaves out."""
    text = inspect.getdoc(value) or ""
    if not text or text.startswith(f"{getattr(value, '__name__', '')}("):  # a dataclass's own
        return ["a docstring"]
    if not callable(value):
        return []
    if fields := getattr(value, "model_fields", None):
        return [name for name, field in fields.items() if not field.description]
    is_class = isinstance(value, type)
    if is_class:
        text += "\n" + (inspect.getdoc(value.__init__) or "")
        if not inspect.isfunction(value.__init__) and not inspect.isfunction(value.__new__):
            return []  # its constructor is a built-in's
        value = value.__init__ if issubclass(value, Exception) else value
    signature = inspect.signature(value)
    told = re.findall(r"^    \**(\w+).*?:\s+\S", section(text, "Args", "Attributes"), re.MULTILINE)
    missing = [name for name in signature.parameters if name not in (*told, "self")]
    gives = not is_class and signature.return_annotation not in (None, "None")
    return missing + ["its result"] * (gives and not section(text, "Returns", "Yields").strip())


def with_members(name):
    value = getattr(sh, name)
    yield name, value
    bases = [base for base in getattr(value, "__mro__", ()) if "streamhawkes" in base.__module__]
    for key in sorted({key for base in bases for key in vars(base)}):
        member = getattr(value, key, None)
        is_code = inspect.isfunction(member) or inspect.ismethod(member) or hasattr(member, "fget")
        if (is_code or hasattr(member, "attrname")) and not key.startswith(("_", "model_post")):
            yield f"{name}.{key}", member


@pytest.mark.parametrize("name", sh.__all__)
def test_each_parameter_and_result_is_documented(name):
    assert {label: found for label, value in with_members(name) if (found := gaps(value))} == {}


def test_a_gap_is_noticed():
    def scale(times, factor) -> float:
        """Scale by factor: a number.

        Args:
            times: The times.
        """

    assert gaps(scale) == ["factor", "its result"]
    assert gaps(lambda: 1) == ["a docstring"]
