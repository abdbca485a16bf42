"""Checks that each folder of src/ uses only those before it, and that no files use each other in a circle.

A re-export is no use: a name is followed through `pub use` to the file that defines it. A file also uses another whose
methods it calls, although it need not import that one: see `Crate.callees`. Tests are left out.
"""

from __future__ import annotations

import graphlib
import re
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ORDER = """
    platform kernel array route runtime network notation plan search simplify graph compile exec inference blocks sparse
    timing front
""".split()
# These serve every layer from `network` on.
COMMON = ["error", "cancel", "threads"]
# Methods of other crates' types, whose names say nothing about the callee.
STANDARD_METHODS = {"parse", "fill", "check"}
SOURCE = Path(__file__).parent.parent / "src"

Module = tuple[str, ...]


class Method(NamedTuple):
    """A method that `module` adds to a type of another file."""

    owner: str
    name: str
    takes_self: bool
    module: Module


def expand(tree: str) -> Iterator[list[str]]:
    """Every path in a `use` tree such as `a::{b, c::{self, d}}`."""
    while group := re.search(r"([\w:]*)\{([^{}]*)\}", tree):
        paths = ",".join(group[1] + item.strip() for item in group[2].split(",") if item.strip())
        tree = tree[: group.start()] + paths + tree[group.end() :]
    for path in tree.split(","):
        yield [name for name in path.strip().split(" as ")[0].split("::") if name != "self"]


class Crate:
    """The modules under one root file, each with its code."""

    def __init__(self, root: Path) -> None:
        self.files: dict[Module, Path] = {}
        self.code: dict[Module, str] = {}
        self.add((), root)
        self.functions = Counter(re.findall(r"\bfn (\w+)", "".join(self.code.values())))
        self.added_methods = [method for module in self.files for method in self.methods_added_by(module)]

    def add(self, module: Module, file: Path) -> None:
        code = re.sub(r"//.*", "", file.read_text())
        code = re.sub(r"#\[cfg\(test\)\]\nmod \w+;", "", re.split(r"#\[test\]|#\[cfg\(test\)\]\nmod tests \{", code)[0])
        self.files[module], self.code[module] = file, code
        for name in re.findall(r"\bmod (\w+);", code):
            plain = file.parent / f"{name}.rs"
            self.add((*module, name), plain if plain.exists() else file.parent / name / "mod.rs")

    def uses(self, module: Module, exported: bool) -> Iterator[list[str]]:
        for public, tree in re.findall(r"(pub(?:\([\w :]+\))? )?\buse ([^;]+);", self.code[module]):
            if bool(public) == exported:
                yield from expand(tree.replace("$", ""))

    def resolve(self, module: Module, path: list[str]) -> Module | None:
        """The module that defines what a path names, unless that is in another crate."""
        if path[0] not in ("crate", "super") and (*module, path[0]) not in self.files:
            return None
        for name in path:
            if name in ("crate", "super"):
                module = module[:-1] if name == "super" else ()
            elif (*module, name) in self.files:
                module = (*module, name)
            else:
                source = next((use for use in self.uses(module, True) if use[-1] == name and len(use) > 1), None)
                return self.resolve(module, source) if source else module
        return module

    def imports(self, module: Module) -> set[Module]:
        body = re.sub(r"\buse [^;]+;|pub\(in [\w:$]+\)", "", self.code[module])
        written = [path.split("::") for path in re.findall(r"\b[a-z_]\w*(?:::\w+)+", body)]
        used = [*self.uses(module, False)]
        aliases = {use[-1]: use for use in used}
        written = [aliases.get(path[0], path[:1]) + path[1:] for path in written]
        # A re-exported name counts where the file's own code names it too.
        named = [use for use in self.uses(module, True) if re.search(rf"\b{use[-1]}\b", body)]
        found = (self.resolve(module, path) for path in [*used, *written, *named])
        return {other for other in found if other is not None and other != module}

    def methods_added_by(self, module: Module) -> Iterator[Method]:
        code = self.code[module]
        for owner, block in re.findall(r"^impl(?:<.*?>)? (\w+)(?:<[^>]*>)? \{\n(.*?)^\}", code, re.M | re.S):
            if not re.search(rf"\b(struct|enum) {owner}\b", code):
                for name, first in re.findall(r"^    pub\b[^\n]*?\bfn (\w+)[^(]*\(\s*([^,)]*)", block, re.M):
                    yield Method(owner, name, "self" in first, module)

    def callees(self, module: Module) -> set[Module]:
        """The files whose added methods this one calls.

        Types are not inferred. A call counts if it names the type, or is on a value that is named after the type, or on
        `self` in the type's own methods, or if no other function of the crate has the method's name.
        """
        code, found = self.code[module], set()
        named = set(re.findall(r"[.:](\w+)", code))
        for owner, name, takes_self, other in self.added_methods:
            if other == module or name not in named:
                continue
            blocks = "".join(re.findall(rf"^impl\b[^{{]*\b{owner}\b[^{{]*\{{\n(.*?)^\}}", code, re.M | re.S))
            variable = re.sub(r"(?<=.)([A-Z])", r"_\1", owner).lower()
            is_distinct = takes_self and self.functions[name] == 1 and name not in STANDARD_METHODS
            receiver = r"\." if is_distinct else rf"\b{variable}(\(\))?\s*\."
            if re.search(rf"\b{owner}::{name}\b|{receiver}{name}(\(|::<)", code) or re.search(
                rf"\bSelf::{name}\b|\bself\s*\.{name}(\(|::<)", blocks
            ):
                found.add(other)
        return found


def faults(root: Path, layered: bool) -> Iterator[str]:
    crate = Crate(root)
    graph = {module: crate.imports(module) | crate.callees(module) for module in crate.files}
    for module, others in graph.items():
        for other in others:
            if layered and module and module[0] not in COMMON and other:
                layer = "network" if other[0] in COMMON else other[0]
                if ORDER.index(layer) > ORDER.index(module[0]):
                    yield f"{crate.files[module]} uses {crate.files[other]}, which is in a later layer"
    while True:
        try:
            graphlib.TopologicalSorter(graph).prepare()
            return
        except graphlib.CycleError as error:
            circle = error.args[1]
            yield "a circle: " + " <- ".join(str(crate.files[module].relative_to(SOURCE)) for module in circle)
            graph[circle[1]].remove(circle[0])


if __name__ == "__main__":
    found = [*faults(SOURCE / "lib.rs", True), *faults(SOURCE / "bin/einloom/main.rs", False)]
    print("\n".join(found) or "the layers are in order")
    sys.exit(bool(found))
