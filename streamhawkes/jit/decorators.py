"""The decorators that compile a function, and their flags.

No fast-math flag is set: a function gives the same bits whichever caller it is inlined into,
which is what makes batch replay equal to tick-by-tick updates.
"""

import logging
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher

from streamhawkes.jit.cache import Cache, cache_root
from streamhawkes.jit.interpreted import interpreted
from streamhawkes.jit.pipeline import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])

# forceinline is spelled out because a callee would otherwise inherit it from an inlined caller.
_FLAGS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True, "forceinline": False}
_entry_points: dict[tuple[Any, ...], Callable[..., Any]] = {}


def compiled(function: Function) -> Function:
    """Compile and cache a function that allocates nothing, so needs no reference counts."""
    return _entry(function, _nrt=False)


def allocating(function: Function) -> Function:
    """Compile and cache a function that creates or returns arrays."""
    return _entry(function, _nrt=True)


def inlined(function: Function) -> Function:
    """Compile a small helper into its callers. It cannot be called from Python."""
    return _callee(function, _nrt=False, forceinline=True)


def internal(function: Function) -> Function:
    """For functions that only compiled code calls: with no Python entry, they compile faster."""
    return _callee(function, _nrt=False)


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


def _callee(function: Any, **options: Any) -> Any:
    """It is compiled, and cached, only as a part of its callers."""
    if numba.config.DISABLE_JIT:
        return interpreted(function)
    flags = _FLAGS | options | {"no_cpython_wrapper": True}
    dispatcher = numba.njit(pipeline_class=Compiler, **flags)(function)
    # numba would compile it again for each constant that it is called with.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template(
        tuple(map(numba.types.unliteral, arguments)), keywords
    )
    return dispatcher


def _entry(function: Any, **options: Any) -> Any:
    if numba.config.DISABLE_JIT:
        return interpreted(function)
    dispatcher = numba.njit(pipeline_class=Compiler, **_FLAGS | options)(function)
    dispatcher.__class__, dispatcher.callee = _Entry, _callee(function, **options)
    if cache_root() is not None:
        dispatcher._cache = Cache(function)
    return dispatcher


class _Entry(CPUDispatcher):
    """To compiled code it is its `callee`, which needs no machine code of its own."""

    @property
    def _numba_type_(self) -> Any:
        return self.callee._numba_type_
