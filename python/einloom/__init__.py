"""Fast tensor contraction: a drop-in `einsum`, with a search for the order and SIMD kernels on all cores.

>>> import numpy as np, einloom
>>> a = np.arange(4.0).reshape(2, 2)
>>> float(einloom.einsum("ij,jk,ki", a, a, a))
45.0

| call | is like |
|---|---|
| `einsum`, `einsum_path`, `tensordot`, `transpose` | NumPy's |
| `contract`, `contract_path`, `contract_expression` | opt_einsum's. The first two take sparse arrays too |
| `ncon` | the ncon package's |
| `gradients` | a value with its gradients |
| `einloom.jax.einsum`, `einloom.torch.einsum` | JAX's and PyTorch's, under all their transforms |
| `BlockTensor` | a block-sparse tensor, for `contract` |
| `install` | a switch that has PySCF, TeNPy or symmray contract with einloom |
| `contract_many`, `contract_many_expression`, `Term` | several contractions that share their work |
| `best_assignment` | the optimum under max-plus, with an index for every label |
| `sample` | indices for every label, each set as likely as its term of the sum |
| `Anneal` | an optimizer for `optimize=`, here and in opt_einsum, cotengra and quimb |
"""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._anneal import Anneal
from ._assignment import best_assignment, sample
from ._block_calls import BlockPlan
from ._blocks import BlockTensor
from ._cache import clear_cache, set_cache_limit
from ._contract import contract, contract_expression, contract_path, ncon
from ._core import VERSION as __version__
from ._expression import Expression
from ._gradients import gradients
from ._install import Installation, install
from ._joint import JointExpression, contract_many, contract_many_expression
from ._numpy import einsum, einsum_path, tensordot, transpose
from ._plan import Plan
from ._sparse_calls import SparsePlan
from ._terms import Term
from ._threads import num_threads, set_num_threads

# A type checker would take any misspelt name for one of these.
if not _TYPE_CHECKING:
    from ._autoray import functions_of as _functions_of

    __getattr__ = _functions_of("numpy", __name__)

__all__ = [
    "Anneal",
    "BlockPlan",
    "BlockTensor",
    "Expression",
    "Installation",
    "JointExpression",
    "Plan",
    "SparsePlan",
    "Term",
    "__version__",
    "best_assignment",
    "clear_cache",
    "contract",
    "contract_expression",
    "contract_many",
    "contract_many_expression",
    "contract_path",
    "einsum",
    "einsum_path",
    "gradients",
    "install",
    "ncon",
    "num_threads",
    "sample",
    "set_cache_limit",
    "set_num_threads",
    "tensordot",
    "transpose",
]
