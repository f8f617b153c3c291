"""Compiling recursions with numba, safely for many jobs at once and for read-only installs."""

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from robust_fe.files import locked

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning.
_FLAGS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "nogil": True,
}


def helper(function: Function) -> Function:
    """Compile a function that kernels in the same file call."""
    return cast(Function, numba.njit(**_FLAGS)(function))


def kernel(function: Function) -> Function:
    """Compile a function on its first call, and cache it on disk where that is possible.

    numba caches beside the source, or else in the user's cache directory. Jobs take turns at
    it under a lock, so that one compiles and the rest load.
    """
    compiled: list[Any] = []

    def build(arguments: tuple[Any, ...]) -> Any:
        signature = tuple(numba.typeof(argument) for argument in arguments)
        with contextlib.suppress(RuntimeError, OSError):  # nowhere to write, or a full disk
            cached = numba.njit(cache=True, **_FLAGS)(function)
            with locked(Path(cached.stats.cache_path), wait=True):
                cached.compile(signature)
            cached.disable_compile()
            return cached
        return numba.njit(**_FLAGS)(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not compiled:
            compiled.append(build(arguments))
        return compiled[0](*arguments)

    return cast(Function, call)
