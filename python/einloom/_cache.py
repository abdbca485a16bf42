"""What each thread keeps from call to call."""

from __future__ import annotations

import operator

from . import _core


def set_cache_limit(limit: int) -> None:
    """Sets the most bytes of compiled plans and working memory that each thread keeps, and clears the caches.

    The default is 128 MiB. No result depends on it.

    >>> import einloom
    >>> einloom.set_cache_limit(128 * 2**20)
    """
    if operator.index(limit) < 0:
        raise ValueError(f"the limit must be a number of bytes, not {limit}")
    _core.set_cache_limit(min(operator.index(limit), 2**63))


def clear_cache() -> None:
    """Frees what this thread has kept. Every other thread does so at its next call.

    >>> import einloom
    >>> einloom.clear_cache()
    """
    _core.clear_cache()
