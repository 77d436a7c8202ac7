"""Where pickles find the package's classes: under public names, and under earlier ones."""

import importlib
import sys
from typing import Any

MOVED = {
    "_files": "materials._files",
    "_files.database": "materials._files.database",
    "_model.blending": "_nested.geometry.blending",
    "_model.coordinates": "coordinates",
    "_model.domains": "domains",
    "_model.layering": "_nested.geometry.layering",
    "_model.matching": "matching",
    "_model.materials": "materials",
    "_model.operators": "operators",
    "_model.sources": "sources",
    "_model.surfaces": "surfaces",
    "_model.tabulated": "materials._tabulated",
    "_problem": "problem",
}
"""Modules that the pickles of earlier releases name, and where their classes are now."""

_UNLISTED: dict[str, dict[str, Any]] = {}


def answer_to_earlier_names() -> None:
    for earlier, present in MOVED.items():
        sys.modules[f"{__package__}.{earlier}"] = importlib.import_module(
            f".{present}", __package__
        )


def publish(name: str, *parts: Any) -> None:
    """Make a public module the home, for pickles and `help`, of what it exports from private ones.

    `parts` are classes and functions that its objects hold. Pickles find them there, but they are
    not listed.
    """
    module = sys.modules[name]
    exported = [getattr(module, item) for item in module.__all__]
    for item in (*filter(callable, exported), *parts):
        if "._" in item.__module__:
            item.__module__ = name
    unlisted = _UNLISTED.setdefault(name, {})
    unlisted.update({part.__name__: part for part in parts})

    def find(item: str) -> Any:
        if item not in unlisted:
            raise AttributeError(f"module {name!r} has no attribute {item!r}")
        return unlisted[item]

    if parts:
        vars(module)["__getattr__"] = find
