"""The package's shape: imports go one way, and the public modules say what they offer."""

import ast
import graphlib
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "spectralfield"
FLOORS = [
    "_version _types _checks _units _atomic _pickles",
    "_numerics",
    "_model",
    "materials coordinates domains surfaces sources matching operators",
    "_solver.geometry",
    "_solver.regions",
    "_solver.coupling _solver.fields",
    "_solver.drives",
    "_solver.accuracy",
    "_results",
    "_resonances _sweeps",
    "problem",
    "spectral plot",
    "testing",
]


def imports():
    """The package's modules that each one imports, anywhere in its text."""
    paths = {
        path.relative_to(PACKAGE).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")
    }
    names = {parts: ".".join(p for p in parts if p != "__init__") for parts in paths}
    graph = {name: set() for name in names.values()}
    for parts, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert "spectralfield" not in ast.unparse(node), f"{path} must import relatively"
            if isinstance(node, ast.ImportFrom) and node.level:
                base = [*parts[: -node.level], *filter(None, [node.module])]
                for alias in node.names:
                    member = ".".join([*base, alias.name])
                    graph[names[parts]].add(member if member in graph else ".".join(base))
    return graph


def floor(module):
    (found,) = (
        i
        for i, parts in enumerate(FLOORS)
        if any(f"{module}.".startswith(f"{part}.") for part in parts.split())
    )
    return found


def test_imports_go_down_and_close_no_circle():
    graph = imports()
    graphlib.TopologicalSorter(graph).prepare()
    upwards = [(a, b) for a, used in graph.items() for b in used if a and floor(b) > floor(a)]
    assert upwards == []
