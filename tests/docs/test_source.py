"""Rules of the source that neither ruff nor import-linter can check."""

import ast
import re
from collections import defaultdict

from tests.support import ROOT

PACKAGE = ROOT / "deferred_service"
TREES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def nodes(kind, under=""):
    for path, tree in TREES.items():
        if path.startswith(under):
            yield from ((path, node) for node in ast.walk(tree) if isinstance(node, kind))


def test_a_function_of_a_dozen_lines_says_what_it_is_for():
    silent = [
        f"{path}: {node.name}"
        for path, node in nodes(ast.FunctionDef)
        if node.end_lineno - node.lineno + 1 >= 12 and not ast.get_docstring(node)
    ]
    assert silent == []


def test_no_two_classes_share_a_name():
    """A leading underscore does not make it another name."""
    places = defaultdict(list)
    for path, node in nodes(ast.ClassDef):
        places[node.name.lstrip("_")].append(path)
    assert {name: paths for name, paths in places.items() if len(paths) > 1} == {}


def test_one_place_chooses_between_one_slot_and_longer_waits():
    asking = {path for path, node in nodes(ast.Name) if node.id == "one_slot"}
    assert {path for path in asking if not path.startswith("model/")} == {"solver/_solve.py"}


def test_no_package_reaches_into_the_private_attributes_of_another():
    """import-linter sees imports alone. An attribute is a package's own if `self` has it there."""
    for package in (path.name for path in PACKAGE.iterdir() if path.is_dir()):
        inside = [node for _, node in nodes(ast.AST, under=f"{package}/")]
        used = [n for n in inside if isinstance(n, ast.Attribute) and re.match("_[a-z]", n.attr)]
        own = {n.attr for n in used if getattr(n.value, "id", "") == "self"}
        own |= {getattr(n, "name", None) or getattr(n, "id", None) for n in inside}
        assert {n.attr for n in used} - own <= {"_make", "_replace", "_exit"}, package


def test_the_benchmarks_import_what_exists():
    """No check runs them, and they reach into private modules."""
    for path in (ROOT / "benchmarks").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            ours = isinstance(node, ast.ImportFrom) and node.module.startswith("deferred_service")
            if ours and "jax" not in node.module:  # JAX keeps to processes of its own
                exec(ast.unparse(node), {})
