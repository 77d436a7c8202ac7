"""Additions to the site: the README, the examples, and the signatures of attrs classes."""

import inspect
import pydoc
import re
from pathlib import Path

import attrs
import griffe
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    pages = {"index.md": (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")}
    for script in (ROOT / "examples").rglob("*.py"):
        page = script.relative_to(ROOT).with_suffix(".md").as_posix()
        pages[page] = f"# {script.name}\n\n```python\n{script.read_text(encoding='utf-8')}```\n"
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, **_):
    markdown = re.sub(r"\]\((?:\.\./)?(examples/[\w/]+)\.py\)", r"](\1.md)", markdown)
    return markdown.replace("](../README.md", "](index.md")


class AttrsSignatures(griffe.Extension):
    """attrs writes `__init__` at run time, so it is not in the source that griffe reads."""

    def on_class_members(self, *, cls, **_):
        cls.bases = [base for base in cls.bases if not str(base).startswith("_")]
        made = pydoc.locate(cls.path)
        if not (made and attrs.has(made)) or "__init__" in cls.members:
            return
        fields = attrs.fields(made)
        if not fields or fields[0].name.startswith("_"):  # a result, which only the solver makes
            return
        parameters = [griffe.Parameter("self", kind=griffe.ParameterKind.positional_or_keyword)]
        for name, given in inspect.signature(made).parameters.items():
            if not name.startswith("_"):
                kind = griffe.ParameterKind[given.kind.name.lower()]
                default = None if given.default is given.empty else repr(given.default)
                annotation = getattr(cls.members.get(name), "annotation", None)
                parameters.append(
                    griffe.Parameter(name, annotation=annotation, kind=kind, default=default)
                )
        for field in fields:  # the signature shows those that have no docstring
            if field.name in cls.members and not cls.members[field.name].docstring:
                cls.del_member(field.name)
        cls.set_member(
            "__init__", griffe.Function("__init__", parameters=griffe.Parameters(*parameters))
        )

    def on_attribute_instance(self, *, attr, **_):
        """Leave out values that only show how the package builds them."""
        if str(attr.value).startswith(("_", "attrs.")):
            attr.value = None
