"""Imports point down, and a file's name tells it from every other."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

import fastrv

ROOT = Path(fastrv.__file__).parent
LAYERS = [
    "_docstrings",
    "_backend",
    "_simd",
    "_engines",
    "_compiler",
    "_runtime",
    "_methods",
    "_families",
    "_custom",
    "_generator",
]
FILES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}


def imports_of(path):
    """Those inside functions too."""
    package = path.relative_to(ROOT.parent).parent.parts
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            start = package[: len(package) - node.level + 1] if node.level else ()
            module = ".".join([*start, *filter(None, [node.module])])
            yield from (name if (name := f"{module}.{each.name}") in FILES else module for each in node.names)
        elif isinstance(node, ast.Import):
            yield from (each.name for each in node.names)


IMPORTS = {module: set(imports_of(path)) for module, path in FILES.items()}


def height(module):
    folder = [*module.split("."), ""][1]
    return LAYERS.index(folder) if folder in LAYERS else len(LAYERS)


def test_imports_point_down_and_make_no_circle():
    own = {module: imported & set(FILES) for module, imported in IMPORTS.items()}
    assert not [(module, other) for module in own for other in own[module] if height(other) > height(module)]
    assert len(list(graphlib.TopologicalSorter(own).static_order())) == len(FILES)


def test_file_names_differ():
    names = Counter(path.name for path in FILES.values() if path.name != "__init__.py")
    assert [name for name, count in names.items() if count > 1] == ["lcg.py"]  # The engine, and its command.


def test_class_names_differ():
    trees = (ast.parse(path.read_text("utf-8")) for path in FILES.values())
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert sorted(name for name, count in names.items() if count > 1) == [
        "Generator",
        "RandomState",
    ]  # NumPy's names.


def test_editors_see_every_name():
    """They read the imports that only type checkers run."""
    tree = ast.parse(FILES["fastrv"].read_text("utf-8"))
    block = next(node for node in tree.body if isinstance(node, ast.If))
    seen = {"__name__": "fastrv", "__package__": "fastrv"}
    exec(compile(ast.Module(block.body, []), "", "exec"), seen)
    assert {name: seen.get(name) for name in fastrv.__all__} == {
        x: getattr(fastrv, x) for x in fastrv.__all__
    }
