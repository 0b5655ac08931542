"""A digest of a simulation's settings that is the same in every process.

Pickles will not do: they name an importable function without its code, and vary between runs.
Here the user's functions count with their code, defaults, closures and the globals that they
name. Installed libraries count by name alone, and attrs fields only where they differ from their
defaults, so that a later release of this package gives the same digest.
"""

import hashlib
import sys
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import attrs
import numpy as np

from toolkit.data.study import Study
from toolkit.errors import PACKAGES

_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes)


def fingerprint(settings: Any) -> str:
    return _digest(settings, ())


def _digest(value: Any, parents: tuple[int, ...]) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, _PLAIN):
        return repr(value)
    if id(value) in parents:
        return "cycle"
    digests = [_digest(piece, (*parents, id(value))) for piece in _pieces(value)]
    if isinstance(value, set | frozenset):
        digests.sort()
    return hashlib.sha256(repr(digests).encode()).hexdigest()


def _pieces(value: Any) -> Iterator[Any]:
    """What determines how `value` behaves."""
    if isinstance(value, list | tuple | set | frozenset):
        yield from value
    elif isinstance(value, Mapping):
        yield from value.items()
    elif isinstance(value, np.ndarray):
        yield from (value.dtype.str, value.shape)
        yield value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).digest()
    elif isinstance(value, Study):
        yield from (
            value.treatment,
            value.outcome,
            value.rows,
            value.sets.sizes,
            value._table.frame,
        )
    elif hasattr(value, "columns") and hasattr(value, "to_numpy") and not isinstance(value, type):
        yield from ((name, value[name].to_numpy()) for name in value.columns)
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, CodeType):
        yield from (value.co_code, value.co_consts, value.co_names)
    elif isinstance(value, partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, staticmethod | classmethod):
        yield value.__func__
    elif isinstance(value, property | cached_property):
        yield value.fget if isinstance(value, property) else value.func
    elif isinstance(value, FunctionType | type):
        yield from _definition(value)
    elif attrs.has(type(value)):
        yield type(value)
        for field in attrs.fields(type(value)):
            held = getattr(value, field.name)
            at_default = (
                isinstance(held, (*_PLAIN, tuple))
                and type(held) is type(field.default)
                and held == field.default
            )
            if field.init and not (at_default and _is_library(type(value).__module__)):
                yield field.name, held
    elif hasattr(value, "__wrapped__"):
        yield value.__wrapped__
    else:
        try:
            reduced = value.__reduce_ex__(2)
        except TypeError as error:
            raise TypeError(
                f"The settings refer to {value!r:.80}, which cannot be compared between runs. "
                "Keep it out of the generator and the analyses, or use no checkpoint."
            ) from error
        yield from (list(piece) if isinstance(piece, Iterator) else piece for piece in reduced)


def _definition(value: FunctionType | type) -> Iterator[Any]:
    if isinstance(value, FunctionType):
        yield [cell.cell_contents for cell in value.__closure__ or ()]
    if _is_library(value.__module__):
        yield value.__module__.partition(".")[0], value.__qualname__
    elif isinstance(value, type):
        yield value.__bases__
        for name, member in vars(value).items():
            special = name.startswith(("__", "_abc_")) and name not in (
                "__call__",
                "__init__",
                "__attrs_post_init__",
            )
            generated = name == "__init__" and attrs.has(value)
            if not (special or generated or hasattr(member, "__objclass__")):
                yield name, member
    else:
        yield from (value.__code__, value.__defaults__, value.__kwdefaults__)
        names = sorted(_names(value.__code__))
        for held in (value.__globals__[name] for name in names if name in value.__globals__):
            yield held
            if isinstance(held, ModuleType) and not _is_library(held.__name__):
                yield [getattr(held, name) for name in names if hasattr(held, name)]


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _is_library(module: str | None) -> bool:
    package = (module or "__main__").partition(".")[0]
    if package in PACKAGES or package in sys.stdlib_module_names:
        return True
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package != "__main__" and bool({"site-packages", "dist-packages"} & {*Path(file).parts})
