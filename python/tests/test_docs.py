"""The examples in the docstrings and in the manual."""

import doctest
import importlib
import pkgutil
import re
from importlib.util import find_spec
from pathlib import Path

import einloom
import pytest

ROOT = Path(__file__).parents[2]
PAGES = [
    page for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")] if "```python" in page.read_text(encoding="utf-8")
]
MISSING = [host for host in ("h5py", "jax", "pyscf", "symmray", "tenpy", "torch") if not find_spec(host)]


def test_docstrings():
    names = [module.name for module in pkgutil.iter_modules(einloom.__path__, "einloom.")]
    modules = [importlib.import_module(name) for name in names if not any(host in name for host in MISSING)]
    assert sum(doctest.testmod(module).failed for module in [einloom, *modules]) == 0
    assert all(">>>" in getattr(einloom, name).__doc__ for name in einloom.__all__ if name != "__version__")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_manual(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    snippets = re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    assert snippets
    if any(f"import {host}" in snippet for host in MISSING for snippet in snippets):
        pytest.skip("a framework is missing")
    exec(compile("\n".join(snippets), page.name, "exec"), {})
