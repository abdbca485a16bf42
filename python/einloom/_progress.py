"""One line of progress on standard error, which terminals and notebooks both redraw."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Show = Callable[[float, float], None]
BAR_WIDTH = 30
LINE_WIDTH = 79


def _bar(share: float) -> str:
    return f"[{'#' * round(min(share, 1) * BAR_WIDTH):.<{BAR_WIDTH}}]"


@contextmanager
def _line(is_wanted: bool, text: Callable[[float, float, float], str]) -> Iterator[Show | None]:
    start, shown = time.perf_counter(), False

    def show(first: float, second: float) -> None:
        nonlocal shown
        shown = True
        print(f"\r{text(time.perf_counter() - start, first, second):{LINE_WIDTH}}", end="", file=sys.stderr, flush=True)

    try:
        yield show if is_wanted else None
    finally:
        if shown:
            print(f"\r{'':{LINE_WIDTH}}\r", end="", file=sys.stderr, flush=True)


@contextmanager
def searching(is_wanted: bool, seconds: float | None) -> Iterator[Show | None]:
    def text(elapsed: float, _evaluations: float, log2_cost: float) -> str:
        return f"searching {_bar(elapsed / seconds) if seconds else ''} {elapsed:.0f} s, best cost 2^{log2_cost:.2f}"

    with _line(is_wanted, text) as show:
        yield show


@contextmanager
def running() -> Iterator[Show | None]:
    def text(elapsed: float, done: float, total: float) -> str:
        left = f", {elapsed * (total - done) / done:.0f} s left" if done else ""
        return f"{_bar(done / max(total, 1))} {done:,.0f}/{total:,.0f} slices{left}"

    with _line(True, text) as show:
        yield show
