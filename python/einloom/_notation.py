"""Lists of labels as an equation that has their names."""

from __future__ import annotations

import operator
import string
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

LETTERS = string.ascii_uppercase + string.ascii_lowercase
# From here to the end of Unicode there is no white space, surrogate or punctuation of equations.
MORE_LETTERS = range(0x10000, 0x110000)


class Written(NamedTuple):
    equation: str
    operands: Sequence[Any]
    # For label lists: the label that each name in the equation stands for.
    labels: Mapping[str, Any] = {}


def letter(number: int) -> str:
    """The label for a number. Labels sort as their numbers do, and the first 52 are NumPy's."""
    if not 0 <= number < len(LETTERS) + len(MORE_LETTERS):
        raise ValueError(f"the label {number} is not within 0 to {len(LETTERS) + len(MORE_LETTERS) - 1}")
    return LETTERS[number] if number < len(LETTERS) else chr(MORE_LETTERS[number - len(LETTERS)])


def _numbered(label: Any) -> Any:
    """NumPy and PyTorch take only numbers for labels."""
    if label is Ellipsis:
        return label
    if isinstance(label, bool) or not hasattr(label, "__index__"):
        raise TypeError(f"a label in a list must be an integer or an ellipsis, not {label!r}")
    letter(operator.index(label))
    return operator.index(label)


def _implicit_output(inputs: list[list[Any]]) -> list[Any]:
    counts = Counter(label for term in inputs for label in term)
    single = [label for label, count in counts.items() if count == 1 and label is not Ellipsis]
    try:
        single.sort()
    except TypeError:
        single.sort(key=repr)
    return [..., *single] if ... in counts else single


def from_lists(inputs: Iterable[Iterable[Any]], output: Iterable[Any] | None, operands: Sequence[Any] = ()) -> Written:
    """A label's name is its text, changed only as far as angle brackets cannot hold it or another label has it."""
    terms = [list(term) for term in inputs]
    terms.append(_implicit_output(terms) if output is None else list(output))
    labels: dict[str, Any] = {}
    spellings: dict[Any, str] = {...: "..."}
    for label in (label for term in terms for label in term if label not in spellings):
        name = str(label).replace("<", "‹").replace(">", "›").encode(errors="backslashreplace").decode()
        while not name or name.endswith("-") or name in labels:
            name += "'"
        labels[name], spellings[label] = label, name if len(name) == 1 and name.isalnum() else f"<{name}>"
    *before, after = ("".join(map(spellings.__getitem__, term)) for term in terms)
    return Written(f"{','.join(before)}->{after}", operands, labels)


def split(arguments: Sequence[Any], any_labels: bool) -> Written:
    """Reads `(equation, *operands)` or `(operand, labels, ..., [output labels])`."""
    if arguments and isinstance(arguments[0], (str, bytes)):
        return Written(arguments[0].decode() if isinstance(arguments[0], bytes) else arguments[0], arguments[1:])
    if len(arguments) < 2:
        raise ValueError("give an equation and its operands, or at least one operand and its list of labels")
    count = len(arguments) // 2
    terms = [term if any_labels else map(_numbered, term) for term in [*arguments[1::2], *arguments[2 * count :]]]
    return from_lists(terms[:count], terms[count] if count < len(terms) else None, arguments[: 2 * count : 2])


def summed_axes(axes: Any) -> tuple[list[int], list[int]]:
    """Those of each operand of `tensordot`, from their number or from two lists."""
    if not hasattr(axes, "__iter__"):
        return [*range(-operator.index(axes), 0)], [*range(axes)]
    left, right = ([*side] if hasattr(side, "__len__") else [side] for side in axes)
    return left, right


def tensordot_equation(first: Sequence[Any], second: Sequence[Any], axes: Any) -> str:
    """The equation of `tensordot` on operands of these shapes."""
    left, right = summed_axes(axes)
    left, right = [range(len(first))[axis] for axis in left], [range(len(second))[axis] for axis in right]
    if [first[axis] for axis in left] != [second[axis] for axis in right]:
        raise ValueError(f"axes {left} of shape {first} do not match axes {right} of shape {second}")
    if len({*left}) < len(left) or len({*right}) < len(right):
        raise ValueError(f"an axis is given twice in {left} or {right}")
    labels = [left[right.index(axis)] if axis in right else len(first) + axis for axis in range(len(second))]
    # The labels that appear once are in the order of the result.
    return "".join(map(letter, range(len(first)))) + "," + "".join(map(letter, labels))
