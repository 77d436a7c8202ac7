"""The package's shape: imports go one way, and the public modules say what they offer."""

import ast
import graphlib
import inspect
from pathlib import Path

import spectralfield as sf

PACKAGE = Path(__file__).parents[1] / "spectralfield"
FLOORS = [
    "_version _types _checks _units _atomic _pickles _progress",
    "_numerics",
    "materials",
    "_model",
    "coordinates domains surfaces sources matching operators",
    "_physics",
    "_core",
    "_excitations",
    "_surroundings",
    "_nested",
    "_mesh",
    "_cluster",
    "_solver",
    "_results",
    "_parameters",
    "_resonances _sweeps",
    "_derivatives",
    "problem",
    "_views _curves spectral plot",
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


def users_of(*prefixes):
    """The folders and top modules that import from any of these, other than their own."""
    return {
        user.split(".")[0]
        for user, used in imports().items()
        for prefix in prefixes
        if any(f"{name}.".startswith(f"{prefix}.") for name in used)
        and not f"{user}.".startswith(f"{prefix}.")
    }


def test_only_the_choice_of_a_method_knows_the_methods():
    assert users_of("_cluster") == {"_solver"}
    assert users_of("_mesh") == {"_solver", "_cluster"}
    # A mesh is closed by a nested exterior, and `spectral` and `testing` offer a domain's parts.
    assert users_of("_nested") == {"_solver", "_mesh", "spectral", "testing"}


def test_only_meshes_and_clusters_know_the_layered_surroundings():
    assert users_of("_surroundings.layered") == {"_surroundings", "_mesh", "_cluster"}


def test_an_excitation_never_sees_a_discretisation():
    assert not users_of("_core.discretisation", "_core.method") & {"_excitations", "_physics"}


def callers_of(name):
    """The modules that call a function or a method of this name."""
    return {
        path.relative_to(PACKAGE).with_suffix("").as_posix()
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] == name
    }


def test_each_mechanism_is_written_once():
    assert callers_of("paying") == {"_core/refinement"}
    assert (
        callers_of("loss")
        == callers_of("FaceFields") - {"testing/_equations"}
        == {"_core/absorption"}
    )
    assert callers_of("far_modes") == {"_surroundings/directions"}
    assert {"_nested/subdomains/galerkin", "_mesh/condensed"} < callers_of("integrand")
    assert callers_of("current_load") == {"_nested/probes", "_mesh/probes", "_mesh/loads"}


MODULES = [sf, *(getattr(sf, name) for name in sf.__all__ if inspect.ismodule(getattr(sf, name)))]


def public_callables():
    for item in {id(x): x for m in MODULES for x in map(vars(m).get, m.__all__)}.values():
        if callable(item):
            yield item
        if inspect.isclass(item):
            members = (getattr(item, name) for name in vars(item) if name[0] != "_")
            members = (m.fget if isinstance(m, property) else m for m in members)
            yield from filter(inspect.isroutine, members)


def test_help_shows_short_and_real_types():
    for item in public_callables():
        if item is sf.AccuracyWarning:
            continue
        signature = inspect.signature(item)
        for kind in [p.annotation for p in signature.parameters.values()] + [
            signature.return_annotation
        ]:
            text = inspect.formatannotation(kind)
            assert "Any" not in text and len(text) < 220, (item, text)
