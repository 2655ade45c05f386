"""The decorators that compile a function, and their flags.

No fast-math flag is set: a function gives the same bits whichever caller it is inlined into,
which is what makes batch replay equal to tick-by-tick updates.
"""

import logging
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

from streamhawkes.jit.cache import Cache, cache_root
from streamhawkes.jit.interpreted import interpreted

Function = TypeVar("Function", bound=Callable[..., Any])

# forceinline is spelled out because a callee would otherwise inherit it from an inlined caller.
_FLAGS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True, "forceinline": False}
_entry_points: dict[tuple[Any, ...], Callable[..., Any]] = {}


def compiled(function: Function) -> Function:
    """Compile and cache a function that allocates nothing, so needs no reference counts."""
    return _cached(numba.njit(_nrt=False, **_FLAGS)(function))


def allocating(function: Function) -> Function:
    """Compile and cache a function that creates or returns arrays."""
    return _cached(numba.njit(_nrt=True, **_FLAGS)(function))


def inlined(function: Function) -> Function:
    """Compile a small helper into its callers. It cannot be called from Python."""
    options = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True}
    return _cached(numba.njit(**_FLAGS | options)(function))


def internal(function: Function) -> Function:
    """For functions that only compiled code calls: with no Python entry, they compile faster."""
    return _cached(numba.njit(_nrt=False, no_cpython_wrapper=True, **_FLAGS)(function))


def entry_point(function: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """The compiled form for arguments of exactly these types, which it no longer checks."""
    if numba.config.DISABLE_JIT:
        return function
    key = function, *map(_type_key, arguments)
    if key not in _entry_points:
        _entry_points[key] = function.compile(tuple(map(numba.typeof, arguments)))
    return _entry_points[key]


def _type_key(value: Any) -> Any:
    if isinstance(value, tuple):
        return type(value), *map(_type_key, value)
    return value.dtype, value.ndim, value.flags.c_contiguous, value.flags.writeable


class _Announcer(event.Listener):
    """Log each compilation, so that a front end can explain the wait."""

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if function.__module__.startswith("streamhawkes."):
            logging.getLogger("streamhawkes.compiler").debug("compiling %s", function.__qualname__)

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def _cached(dispatcher: Any) -> Any:
    if numba.config.DISABLE_JIT:
        return interpreted(dispatcher)
    # numba would compile a callee again for each constant that it is called with.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template(
        tuple(map(numba.types.unliteral, arguments)), keywords
    )
    if cache_root() is not None:
        dispatcher._cache = Cache(dispatcher.py_func)
    return dispatcher
