"""Lists of labels as an equation."""

from __future__ import annotations

import operator
import string
from collections.abc import Callable, Sequence
from typing import Any

LETTERS = string.ascii_uppercase + string.ascii_lowercase
# From here to the end of Unicode there is no white space, surrogate or punctuation of equations.
MORE_LETTERS = range(0x10000, 0x110000)


def letter(number: int) -> str:
    """The label for a number. Labels sort as their numbers do, and the first 52 are NumPy's."""
    if not 0 <= number < len(LETTERS) + len(MORE_LETTERS):
        raise ValueError(f"the label {number} is not within 0 to {len(LETTERS) + len(MORE_LETTERS) - 1}")
    return LETTERS[number] if number < len(LETTERS) else chr(MORE_LETTERS[number - len(LETTERS)])


def _numbered(_: Sequence[Sequence[Any]]) -> Callable[[Any], str]:
    def label(number: Any) -> str:
        if isinstance(number, bool) or not hasattr(number, "__index__"):
            raise TypeError(f"a label in a list must be an integer or an ellipsis, not {number!r}")
        return letter(operator.index(number))

    return label


def _hashable(terms: Sequence[Sequence[Any]]) -> Callable[[Any], str]:
    labels = list(dict.fromkeys(label for term in terms for label in term if label is not Ellipsis))
    try:
        labels.sort()
    except TypeError:
        # The order matters only for an output that is left implicit.
        labels.sort(key=repr)
    return {label: letter(number) for number, label in enumerate(labels)}.__getitem__


def split(arguments: Sequence[Any], any_labels: bool) -> tuple[str, Sequence[Any]]:
    """The equation and the operands of `(equation, *operands)` or `(operand, labels, ..., [output labels])`."""
    if arguments and isinstance(arguments[0], (str, bytes)):
        return arguments[0].decode() if isinstance(arguments[0], bytes) else arguments[0], arguments[1:]
    if len(arguments) < 2:
        raise ValueError("give an equation and its operands, or at least one operand and its list of labels")
    count = len(arguments) // 2
    terms = [list(term) for term in [*arguments[1::2], *arguments[2 * count :]]]
    label = (_hashable if any_labels else _numbered)(terms)
    written = ["".join("..." if name is Ellipsis else label(name) for name in term) for term in terms]
    return "->".join([",".join(written[:count]), *written[count:]]), arguments[: 2 * count : 2]
