"""Warnings that point at the caller's own line."""

from __future__ import annotations

import inspect
import sys
import warnings
from typing import Any

import numpy as np

# NumPy's flag for an overflow, which it gives to a handler.
OVERFLOW_FLAG = 2


def warn(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def overflowed(message: str) -> None:
    """Does what `np.errstate(over=...)` asks for."""
    handler: Any = np.geterrcall()
    match np.geterr()["over"]:
        case "warn":
            warn(message)
        case "raise":
            raise FloatingPointError(message)
        case "call":
            handler("overflow", OVERFLOW_FLAG)
        case "log":
            handler.write(f"Warning: {message}\n")
        case "print":
            print(f"Warning: {message}", file=sys.stderr)
