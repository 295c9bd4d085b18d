"""How the kernel is compiled and cached."""

import hashlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit, typeof, types
from numba.core import cgutils
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

_PART = {"forceinline": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def _fingerprint() -> str:
    """Of all that compiled code draws on: this package, and the method's constants."""
    folder = Path(__file__).parent
    paths = [*sorted(folder.glob("*.py")), folder.parent / "rules.py"]
    sources = b"".join(path.read_bytes() for path in paths)
    return hashlib.sha256(sources).hexdigest()[:12]


def inlined(function: Function) -> Function:
    """A part of the kernel, for other compiled code to call."""
    return cast(Function, njit(no_cpython_wrapper=True, **_PART)(function))


def called(function: Function) -> Function:
    """A part that is large and seldom needed, of which its callers share one copy."""
    options = _PART | {"forceinline": False}
    return cast(Function, njit(no_cpython_wrapper=True, **options)(function))


def by_first_argument(versions: Mapping[type, Callable[..., Any]]) -> Callable[..., Any]:
    """A part with a version for each class of named tuple. Only a version in use is compiled."""

    # An overload would do, but numba compiles that anew for each kind of caller.
    def choose(typing: Any, *kinds: Any) -> Any:
        version = typeof(versions[kinds[0].instance_class])
        signature = typing.resolve_function_type(version, kinds, {})

        def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            arguments = cgutils.unpack_tuple(builder, values[0])
            return context.get_function(version, signature)(builder, arguments)

        return signature.return_type(types.StarArgTuple.from_types(signature.args)), emit

    return cast(Callable[..., Any], intrinsic(choose))


def lean(function: Function) -> Function:
    """An entry that allocates nothing, and so need not count references in its loops."""
    return compiled(function, _nrt=False)


def compiled(function: Function, **options: bool | str) -> Function:
    """An entry to the kernel. It releases the GIL, so threads share the work."""
    # numba's cache misses edits to the files that a function draws on, but goes by its name.
    function.__qualname__ += f"_{_fingerprint()}"
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:  # no folder to cache in is writable
        return cast(Function, njit(**options)(function))
