"""Type-checked access to JSON documents."""

from __future__ import annotations

import json
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from cytdigest._inputs.values import Floats

Document = Mapping[str, Any]


def parse(text: str) -> Document:
    """Parse a JSON object. NaN is let through: fastdigest writes it for an empty digest."""
    try:
        document = json.loads(text)
    except RecursionError:
        raise ValueError("the JSON is nested too deeply") from None
    except ValueError as error:
        raise ValueError(f"it is not valid JSON ({error})") from None
    if not isinstance(document, dict):
        raise ValueError("it is not a JSON object")
    return document


def render(document: Document) -> str:
    """Write strict JSON."""
    return json.dumps(document, allow_nan=False)


def number(value: object, key: str) -> float:
    """Convert a value found under `key`, which must be a number."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{key!r} needs a number, not {type(value).__name__}")
    try:
        return float(value)
    except OverflowError:
        raise ValueError(f"{key!r} has a number too large for a float") from None


def optional_number(document: Document, key: str) -> float | None:
    """Return the number under `key`, or None if it is absent or null."""
    value = document.get(key)
    return None if value is None else number(value, key)


def items(document: Document, key: str) -> list[Any]:
    """Return the array under `key`."""
    value = document.get(key)
    if not isinstance(value, (list, tuple)):
        raise ValueError(f"it has no array {key!r}")
    return list(value)


def numbers(values: list[Any], key: str) -> Floats:
    """Convert the values found under `key`, all of which must be numbers."""
    return np.array([number(value, key) for value in values], dtype=np.float64)
