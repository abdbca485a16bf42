from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self

__all__ = [
    "Compiled",
    "Joint",
    "Network",
    "Plan",
    "VERSION",
    "best_assignment",
    "clear_cache",
    "contract",
    "contract_exact",
    "cores",
    "gradients",
    "num_threads",
    "optimize",
    "set_cache_limit",
    "set_num_threads",
    "simplify",
    "tensordot",
    "try_contract",
    "try_einsum",
    "view",
]

_Array: TypeAlias = NDArray[Any]
_Show: TypeAlias = Callable[[float, float], None]

VERSION: str

@final
class Network:
    def __new__(cls, equation: str, shapes: Sequence[Sequence[int]]) -> Self: ...
    @staticmethod
    def from_labels(
        inputs: Sequence[Sequence[int]], output: Sequence[int], shapes: Sequence[Sequence[int]]
    ) -> Network: ...
    @property
    def inputs(self) -> list[list[int]]: ...
    @property
    def output(self) -> list[int]: ...
    @property
    def sizes(self) -> list[int]: ...
    @property
    def names(self) -> list[str]: ...
    def picture(self) -> str: ...
    def check_reach(self) -> None: ...
    def plan_with_constants(
        self, search: Callable[[Network], Plan], constants: Sequence[int], kept_elements: int
    ) -> Plan: ...
    def follow(self, path: Sequence[Sequence[int]], blocks: Sequence[tuple[int, int]]) -> Plan: ...

@final
class Plan:
    @staticmethod
    def from_json(text: str) -> Plan: ...
    def to_json(self) -> str: ...
    @property
    def network(self) -> Network: ...
    @property
    def path(self) -> list[list[int]]: ...
    @property
    def blocks(self) -> list[tuple[int, int]]: ...
    @property
    def steps(self) -> list[tuple[list[int], list[int]]]: ...
    @property
    def multiplications(self) -> float: ...
    @property
    def largest_intermediate(self) -> float: ...
    @property
    def slices(self) -> float: ...
    def table(self) -> str: ...
    def picture(self) -> str: ...

@final
class Compiled:
    def __new__(cls, plan: Plan, memory_limit: int | None, arithmetic: object) -> Self: ...
    def run(self, operands: Sequence[_Array], out: _Array | None, show: _Show | None) -> Any: ...

@final
class Joint:
    def __new__(
        cls,
        shapes: Sequence[Sequence[int]],
        results: Sequence[Sequence[object]],
        constants: object,
        dtype: np.dtype[Any],
        memory_limit: int | None,
        arithmetic: object,
    ) -> Self: ...
    @property
    def multiplications(self) -> float: ...
    def run(self, operands: Sequence[_Array]) -> list[Any] | None: ...
    def gradients(
        self, operands: Sequence[_Array], cotangents: Sequence[_Array], wrt: Sequence[int]
    ) -> tuple[list[Any], list[Any]] | None: ...

def gradients(
    equation: str,
    operands: Sequence[_Array],
    wrt: Sequence[int],
    cotangent: _Array | None,
    memory_limit: int | None,
    arithmetic: object,
    has_value: bool,
) -> tuple[list[Any], list[Any]]: ...
def try_einsum(arguments: tuple[Any, ...]) -> Any: ...
def try_contract(equation: str, operands: tuple[Any, ...]) -> Any: ...
def contract(
    equation: str,
    operands: Sequence[_Array],
    out: _Array | None,
    order: str,
    memory_limit: int | None,
    simplify: bool | None,
    arithmetic: object,
) -> Any: ...
def contract_exact(
    form: str | Plan,
    operands: Sequence[tuple[Sequence[int], list[Any]]],
    memory_limit: int | None,
    simplify: bool | None,
) -> tuple[list[int], list[int]] | None: ...
def best_assignment(
    plan: Plan, operands: Sequence[_Array], arithmetic: object, memory_limit: int | None
) -> tuple[float, list[int]]: ...
def simplify(
    network: Network, operands: Sequence[_Array], strip_exponent: bool
) -> tuple[Network, list[_Array], int] | None: ...
def set_cache_limit(bytes: int) -> None: ...
def clear_cache() -> None: ...
def tensordot(left: _Array, right: _Array, left_axes: Sequence[int], right_axes: Sequence[int]) -> _Array | None: ...
def view(equation: str, operand: _Array) -> _Array | None: ...
def optimize(
    network: Network, search: object, dtype: np.dtype[Any], memory_limit: int | None, show: _Show | None
) -> Plan: ...
def set_num_threads(threads: int) -> None: ...
def num_threads() -> int: ...
def cores() -> int: ...
