"""A digest of the data that a generator drew, which is the same in every process."""

import dataclasses
import hashlib
import re
from collections.abc import Iterator, Mapping
from numbers import Number
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from toolkit.study.study import Study

_DEEPEST = 6  # Containers may hold themselves.


def digest(data: Any) -> str:
    """Digest studies, frames, arrays, numbers and text, also inside containers and records.

    Any other object is passed over: it shows only through the analyses' p-values.
    """
    hashed = hashlib.sha256()
    for piece in _pieces(data, 0):
        hashed.update(len(piece).to_bytes(8) + piece)
    return hashed.hexdigest()


def _pieces(data: Any, depth: int) -> Iterator[bytes]:
    if isinstance(data, str | bytes):
        yield data.encode(errors="replace") if isinstance(data, str) else data
    elif isinstance(data, Number | np.generic) or _is_column(data):
        yield from _values(np.asarray(data.to_numpy() if hasattr(data, "to_numpy") else data))
    elif depth < _DEEPEST:
        for part in _parts(data):
            yield from _pieces(part, depth + 1)


def _is_column(data: Any) -> bool:
    return isinstance(data, np.ndarray) or (
        hasattr(type(data), "to_numpy") and not hasattr(type(data), "columns")
    )


def _parts(data: Any) -> list[Any]:
    if isinstance(data, Study):
        parts = [data.treatment, data.outcome, data.rows, data.sets.sizes, data._table.frame]
        design = data.assignment_design
        return parts if design.two_armed else [*parts, data.design, design, data.exposure]
    if hasattr(type(data), "columns") and hasattr(type(data), "to_numpy"):
        return [getattr(data, "index", None), dict(_columns(data))]
    if isinstance(data, Mapping):
        # Sorted, because a dict that was filled from a set has another order in each process.
        return [part for key in sorted(data, key=str) for part in (key, data[key])]
    if isinstance(data, list | tuple):
        return list(data)
    if attrs.has(type(data)):
        return [getattr(data, field.name, None) for field in attrs.fields(type(data))]
    if dataclasses.is_dataclass(type(data)):
        return [getattr(data, field.name, None) for field in dataclasses.fields(data)]
    return []


def _columns(frame: Any) -> Iterator[tuple[Any, Any]]:
    return ((name, frame[name].to_numpy()) for name in frame.columns)


def _values(array: NDArray[Any]) -> Iterator[bytes]:
    if array.dtype.kind == "f":
        # The last digits vary with the processor and the number of threads.
        fractions, exponents = np.frexp(array.astype(float))
        rounded = np.ldexp(np.rint(fractions * 2**24), exponents - 24) + 0.0
        yield np.where(np.isnan(rounded), np.nan, rounded).astype("<f8").tobytes()
    else:
        for value in array.ravel().tolist():
            # The default text of an object holds its address.
            yield re.sub(" at 0x[0-9a-fA-F]+", "", str(value)).encode(errors="replace")
