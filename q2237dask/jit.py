"""How every kernel is compiled: numba's options, and a cache that is safe to share and upgrade."""

import hashlib
import inspect
import logging
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from filelock import FileLock
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.sigutils import normalize_signature
from numba.extending import is_jitted

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Every fast-math flag except those that assume no NaN and no infinity.
_FAST_MATH = {"arcp", "contract", "afn", "nsz", "reassoc"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH}
_OPTIONS["no_cfunc_wrapper"] = True  # nothing calls from C, and it takes time to compile
_HELPER_OPTIONS: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}
_LONGEST_WAIT_SECONDS = 300.0  # for another process to compile a kernel

# Each module's source as it was imported: the file may be replaced under a running process.
_imported_sources: dict[str, bytes] = {}


def kernel(function: _Function) -> _Function:
    """Compile a serial kernel that releases the GIL: Dask supplies the parallelism."""
    return cast(_Function, _cached(numba.njit(**_OPTIONS)(function)))


def inlined(function: _Function) -> _Function:
    """Compile a helper into the kernels that call it. Kernels call nothing else.

    A real call reaches one copy of the helper in a process that compiled it and another in one
    that loaded it from the cache. The copies round differently, and the trials would differ.
    """
    helper: Any = numba.njit(**_OPTIONS, **_HELPER_OPTIONS)(function)
    if is_jitted(helper):
        helper.__class__ = _Helper
    return cast(_Function, _cached(helper))


class _Helper(CPUDispatcher):
    """It has no entry for Python, which is slow to compile, so a call from there gets a copy."""

    def __call__(self, *arguments: Any) -> Any:
        return _callable_copy(self.py_func)(*arguments)


@cache
def _callable_copy(function: Callable[..., Any]) -> Any:
    return numba.njit(**_OPTIONS)(function)


def cache_folder() -> Path | None:
    """Where other compilers may keep code for this kind of processor, beside numba's."""
    try:
        root = FunctionCache(cache_folder).cache_path
    except RuntimeError:
        return None
    machine = cpu_target.target_context.codegen().magic_tuple()
    return Path(root, hashlib.sha256(repr(machine).encode()).hexdigest()[:20])


def _cached(dispatcher: Any) -> Any:
    """In place of ``cache=True``, which notices a change only in the function's own file."""
    if not hasattr(dispatcher, "compile"):  # NUMBA_DISABLE_JIT
        return dispatcher
    _imported_sources[dispatcher.__module__] = _read_source(dispatcher.__module__)
    load_or_compile = dispatcher.compile

    @global_compiler_lock
    def compile_once(signature: Any) -> Any:
        if tuple(normalize_signature(signature)[0]) in dispatcher.overloads:
            return load_or_compile(signature)
        try:
            dispatcher._cache = entry = _Entry(dispatcher, signature)
        except RuntimeError:  # numba found no folder to write to
            dispatcher._cache = NullCache()
            _say_that_nothing_is_kept()
            return load_or_compile(signature)
        with entry.turn():
            return load_or_compile(signature)

    dispatcher.compile = compile_once
    return dispatcher


class _Entry(FunctionCache):
    """One compiled function, in files that are named for all that went into it.

    numba numbers its files and writes the index first. An interrupted save, or nodes of two kinds
    that save at once, would leave the index pointing at other code.
    """

    def __init__(self, dispatcher: Any, signature: Any) -> None:
        super().__init__(dispatcher.py_func)
        machine = dispatcher.targetctx.codegen().magic_tuple()
        digest = hashlib.sha256(repr((signature, machine, sys.version, numba.__version__)).encode())
        for part in _ingredients(dispatcher, dispatcher.__module__.partition(".")[0], set()):
            digest.update(part)
        stamp = digest.hexdigest()[:20]
        self._name = f"{dispatcher.__name__}-{stamp}"
        self._cache_file = IndexDataCacheFile(self.cache_path, self._name, stamp)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Wait while another process compiles this. A lock that fails only costs time."""
        with ExitStack() as stack:
            with suppress(OSError):
                if not Path(self.cache_path, f"{self._name}.1.nbc").exists():
                    lock = FileLock(Path(self.cache_path, f"{self._name}.lock"))
                    stack.enter_context(lock.acquire(timeout=_LONGEST_WAIT_SECONDS))
            yield

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            self.flush()  # numba would read the index first, and it may be what is damaged
            super().save_overload(sig, data)


def _ingredients(value: Any, package: str, seen: set[int]) -> Iterator[bytes]:
    """The source and the constants that numba builds into code that names ``value``."""
    parts: list[Any] = []
    if isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape)).encode() + value.tobytes()
    elif isinstance(value, int | float | complex | str | np.generic | None):
        yield repr(value).encode()
    elif isinstance(value, tuple | set):
        parts = sorted(value) if isinstance(value, set) else [type(value), *value]
    elif id(value) not in seen:
        seen.add(id(value))
        home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", "")
        if is_jitted(value) or str(home).partition(".")[0] == package:
            yield _imported_sources.get(home) or _read_source(home)
        if is_jitted(value):
            parts = [*sorted(value.targetoptions.items()), *_named_by(value.py_func)]
    for part in parts:
        yield from _ingredients(part, package, seen)


def _named_by(function: Any) -> list[Any]:
    names = sorted(_names_in(function.__code__))
    found = [function.__globals__[name] for name in names if name in function.__globals__]
    modules = list(filter(inspect.ismodule, found))
    found += [vars(module)[name] for module in modules for name in names if name in vars(module)]
    found += [cell.cell_contents for cell in function.__closure__ or ()]
    # Annotations lead to the named tuples among the arguments, whose fields are read by position.
    return [*found, function.__defaults__, *function.__annotations__.values()]


def _names_in(code: CodeType) -> set[str]:
    inner = (one for one in code.co_consts if isinstance(one, CodeType))
    return set(code.co_names).union(*map(_names_in, inner))


def _read_source(module: str) -> bytes:
    file = getattr(sys.modules.get(module), "__file__", None)
    return Path(file).read_bytes() if file else b""


@cache
def _say_that_nothing_is_kept() -> None:
    logging.getLogger(__name__).warning(
        "Compiled kernels cannot be kept, so each process compiles its own. Set NUMBA_CACHE_DIR"
        " to a folder that you may write to."
    )
