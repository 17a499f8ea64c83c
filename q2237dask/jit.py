"""How every kernel is compiled: numba's options, and a cache that is safe to share and upgrade.

On its own, numba's cache notices a change only in the kernel's file, and not in its helpers or
constants. It also numbers its files, so two nodes that save at once can leave its index pointing
at other code. Each compiled kernel therefore gets a folder that is named for all that went into it.

numba has no public way to do that. So this file wraps a dispatcher's ``compile``, which alone is
told the types of a call, and uses its ``enable_caching`` and ``targetoptions``. A wrapper of our
own would have to find those types in Python on every call, which is slower than many a kernel.
tests/test_jit.py fails if numba changes any of the three.
"""

import hashlib
import inspect
import logging
import pickle
import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import numpy as np
from filelock import FileLock
from numba.extending import is_jitted, typeof_impl

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Every fast-math flag except those that assume no NaN and no infinity.
_FAST_MATH = {"arcp", "contract", "afn", "nsz", "reassoc"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH}
_OPTIONS["no_cfunc_wrapper"] = True  # nothing calls from C, and it takes time to compile
_HELPER_OPTIONS: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
_LONGEST_WAIT_SECONDS = 300.0  # for another process to compile a kernel

# Each module's source as it was imported: the file may be replaced under a running process.
_imported_sources: dict[str, bytes] = {}
_ONE_AT_A_TIME = threading.RLock()  # numba's choice of folder is the whole process's
_settings: Any = numba.config


def kernel(function: _Function) -> _Function:
    """Compile a serial kernel that releases the GIL: Dask supplies the parallelism."""
    if _settings.DISABLE_JIT:
        return function
    _imported_sources[function.__module__] = _read_source(function.__module__)
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    load_or_compile = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        with _ONE_AT_A_TIME, ExitStack() as stack:
            folder = _cache_for(dispatcher, signature)
            if folder is None:
                _say_that_nothing_is_kept()
                return load_or_compile(signature)
            with suppress(OSError):  # a lock that fails only costs time
                if not any(folder.glob("*/*.nbc")):
                    stack.enter_context(FileLock(f"{folder}.lock", _LONGEST_WAIT_SECONDS))
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                return load_or_compile(signature)
            shutil.rmtree(folder, ignore_errors=True)  # it is damaged, or half saved
            with suppress(OSError):
                return load_or_compile(signature)
            return load_or_compile(signature)  # numba holds the code that it could not save

    dispatcher.compile = compile_once
    return cast(_Function, dispatcher)


def inlined(function: _Function) -> _Function:
    """Compile a helper into the kernels that call it. Kernels call nothing else.

    A real call reaches one copy of the helper in a process that compiled it and another in one
    that loaded it from the cache. The copies round differently, and the trials would differ.
    """
    if _settings.DISABLE_JIT:
        return function
    _imported_sources[function.__module__] = _read_source(function.__module__)
    return cast(_Function, _Helper(function))


class _Helper:
    """Kernels get a version with no entry for Python, since that is slow to compile."""

    targetoptions = _HELPER_OPTIONS

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self.py_func = function
        self.for_kernels = numba.njit(**_HELPER_OPTIONS)(function)

    @cached_property
    def for_python(self) -> Any:
        return numba.njit(**_OPTIONS)(self.py_func)

    def __call__(self, *arguments: Any) -> Any:
        return self.for_python(*arguments)


@typeof_impl.register(_Helper)
def _type_in_a_kernel(helper: _Helper, context: Any) -> Any:
    return typeof_impl(helper.for_kernels, context)


def cache_folder() -> Path | None:
    """Where other compilers may keep code for this kind of processor, beside numba's."""
    with _ONE_AT_A_TIME:
        root = _numbas_folder(cache_folder)
    return None if root is None else root / hashlib.sha256(_machine()).hexdigest()[:20]


def _numbas_folder(function: Callable[..., Any]) -> Path | None:
    """Where ``cache=True`` would keep the function. None if numba can write nowhere."""
    try:
        cached: Any = numba.njit(cache=True)(function)
    except RuntimeError:
        return None
    return None if _settings.DISABLE_JIT else Path(cached.stats.cache_path)


def _cache_for(dispatcher: Any, signature: Any) -> Path | None:
    """Have numba keep this version of a kernel in a folder of its own, and return that."""
    root = _numbas_folder(dispatcher.py_func)
    if root is None:
        return None
    digest = hashlib.sha256(_machine() + repr((signature, sys.version, numba.__version__)).encode())
    for part in _ingredients(dispatcher, dispatcher.__module__.partition(".")[0], set()):
        digest.update(part)
    folder = root / f"{dispatcher.__name__}-{digest.hexdigest()[:20]}"
    usual = _settings.CACHE_DIR
    _settings.CACHE_DIR = str(folder)
    try:
        # If numba cannot write there it turns to its usual folder, where code may be stale.
        chosen = _numbas_folder(dispatcher.py_func)
        if chosen is None or not chosen.is_relative_to(folder):
            return None
        dispatcher.enable_caching()
    finally:
        _settings.CACHE_DIR = usual
    return folder


@cache
def _machine() -> bytes:
    """This kind of processor, and any other that the user has told numba to compile for."""
    llvm = llvmlite.binding
    asked = (_settings.CPU_NAME, _settings.CPU_FEATURES)
    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them on every system
        features = llvm.get_host_cpu_features().flatten()
    return repr((llvm.get_process_triple(), llvm.get_host_cpu_name(), features, asked)).encode()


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
        is_compiled = is_jitted(value) or isinstance(value, _Helper)
        if is_compiled or str(home).partition(".")[0] == package:
            yield _imported_sources.get(home) or _read_source(home)
        if is_compiled:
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
