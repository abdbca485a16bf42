"""How many threads einloom uses."""

from __future__ import annotations

import operator
import os

from . import _core

MOST_THREADS = 4096


def set_num_threads(threads: int) -> None:
    """Sets the threads that later calls use, the caller's included.

    At first there is one for each core that the process may run on, or fewer if `OMP_NUM_THREADS` says so.

    >>> import einloom
    >>> before = einloom.num_threads()
    >>> einloom.set_num_threads(1)
    >>> einloom.num_threads()
    1
    >>> einloom.set_num_threads(before)
    """
    _core.set_num_threads(min(max(operator.index(threads), 0), MOST_THREADS + 1))


def num_threads() -> int:
    """The threads that a call uses, the caller's included.

    >>> import einloom
    >>> einloom.num_threads() >= 1
    True
    """
    return _core.num_threads()


def _default() -> int:
    cores = _core.cores()
    # It may list a number for each level of nesting.
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return min(int(asked) if asked.isdecimal() and int(asked) > 0 else cores, cores, MOST_THREADS)


set_num_threads(_default())
