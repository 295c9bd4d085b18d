"""A package in which each module is one choice that a design can name."""

import pkgutil
from collections.abc import Sequence
from importlib import import_module
from typing import Any


def names_in(path: Sequence[str]) -> list[str]:
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(path)]


def load(package: str, name: str) -> Any:
    """The module's `CHOICE`. It is imported only now, since it may need numba or SciPy."""
    return import_module(f"{package}.{name.replace('-', '_')}").CHOICE
