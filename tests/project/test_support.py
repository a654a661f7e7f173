"""Helpers live in tests/support, each under one name."""

import ast
from collections import Counter
from pathlib import Path

TESTS = Path(__file__).parents[1]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            yield from (f"{getattr(node, 'module', '')}.{alias.name}" for alias in node.names)


def test_no_module_imports_a_test_module():
    test_modules = {path.stem for path in TESTS.rglob("test_*.py")}
    found = [(path.name, name) for path in TESTS.rglob("*.py") for name in imported(path)]
    assert [(file, name) for file, name in found if test_modules.intersection(name.split("."))] == []


def test_each_helper_is_defined_once():
    names = Counter(
        node.name
        for path in TESTS.glob("support/*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == []
