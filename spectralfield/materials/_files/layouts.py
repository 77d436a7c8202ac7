"""Tables that are laid out in another way, rewritten with one real number to a cell in columns."""

import re
from itertools import pairwise

from .headers import heading, readings, words
from .lines import NUMBER, Line, cells, trimmed

_COMPLEX = re.compile(
    rf"\(?(?P<real>{NUMBER.pattern}) ?(?=[+-])(?P<sign>[+-]) ?(?P<imaginary>{NUMBER.pattern})"
    r" ?\*?(?:im|[ijI])\b\)?"
)
_ROW_NAME = re.compile(r'"?(\d+)"?(?:[ \t]*[,;][ \t]*|[ \t]+)')


def plain(lines: list[Line]) -> list[Line]:
    return _with_real_cells(_without_row_names(_in_columns(lines)))


def _joined(line: Line, found: list[str]) -> Line:
    return line._replace(text="\t".join(found))


def _in_columns(lines: list[Line]) -> list[Line]:
    """A table in rows has a name at the start of each, and then equally many numbers."""
    if any(line.numbers() for line in lines):
        return lines
    rows = {}
    for index, line in enumerate(lines):
        if line.count_numbers() > 1:
            found = trimmed(cells(line.data))
            is_spaced = found == line.data.split()
            start = (
                next(i for i, c in enumerate([*found, "0"]) if NUMBER.fullmatch(c))
                if is_spaced
                else 1
            )
            rows[index] = [" ".join(found[:start]), *found[start:]]
    named = [index for index, row in rows.items() if heading(row[0]).quantity != "skip"]
    if len(named) < 2:
        return lines
    table = [row for index, row in rows.items() if index >= named[0]]
    if len(set(map(len, table))) > 1 or not all(NUMBER.fullmatch(c) for r in table for c in r[1:]):
        raise ValueError(
            f"it is transposed, with a row for each quantity from line {lines[named[0]].number} "
            "on. Give each row a name, and then equally many numbers."
        )
    columns = (_joined(lines[named[0]], list(column)) for column in zip(*table, strict=True))
    return [*lines[: named[0]], *columns]


def _split(lines: list[Line]) -> tuple[int, list[int]]:
    """The index of the last line above the first row, and those of the lines that follow it."""
    filled = [i for i, line in enumerate(lines) if not line.is_blank]
    first = next((i for i in filled if re.match(r'[\s"(]*[+-]?\.?\d', lines[i].data)), len(lines))
    above = max((i for i in filled if i < first), default=-1)
    return above, [i for i in filled if i >= first and not lines[i].is_comment]


def _without_row_names(lines: list[Line]) -> list[Line]:
    """R and pandas number the rows, in a first column that has no name."""
    above, rows = _split(lines)
    names = [found for i in rows if (found := _ROW_NAME.match(lines[i].text))]
    if above < 0 or not 1 < len(names) == len(rows):
        return lines
    steps = {int(second[1]) - int(first[1]) for first, second in pairwise(names)}
    is_quoted = all(lines[i].text.count('"') == 2 and lines[i].text[0] == '"' for i in rows)
    header = lines[above]._replace(text=re.sub(r'^(?:"")?[,;\t]', "", lines[above].text))
    rest = [
        lines[i]._replace(text=lines[i].text[n.end() :]) for i, n in zip(rows, names, strict=True)
    ]
    # However its names are split, the header has none left for that column.
    widths = {len(found.headings) for found in readings(header)}
    width = len(cells(rest[0].data))
    is_counted = steps == {1} and int(names[0][1]) < 2 and width + 1 not in widths
    return (
        [*lines[:above], header, *rest] if width in widths and (is_counted or is_quoted) else lines
    )


def _with_real_cells(lines: list[Line]) -> list[Line]:
    """A column of numbers such as 1.47+1.95i becomes two."""
    above, rows = _split(lines)
    if above < 0 or not any(_COMPLEX.search(lines[i].data) for i in rows):
        return lines
    table = [
        trimmed(cells(_COMPLEX.sub(r"\g<real>&\g<sign>\g<imaginary>", lines[i].data))) for i in rows
    ]
    column, *others = {i for row in table for i, cell in enumerate(row) if "&" in cell}
    names = _names(lines[above])
    if (
        others
        or {len(row) for row in table} != {len(names)}
        or not (parts := _parts(names[column]))
    ):
        raise ValueError(
            f"it has complex numbers, but {lines[above]} is no header that calls their one column "
            "n or ε. Mend that, or write the real and the imaginary part in columns of their own."
        )
    for row in table:
        row[column : column + 1] = [*row[column].replace("+-", "-").split("&"), "0"][:2]
    names[column : column + 1] = parts
    return [*lines[:above], *map(_joined, (lines[i] for i in (above, *rows)), [names, *table])]


def _names(header: Line) -> list[str]:
    """Between spaces, a unit in brackets belongs to the name before it."""
    if (found := trimmed(cells(header.bare))) != header.bare.split():
        return found
    return re.findall(r"\S+(?: +[(\[][^)\]]*[)\]])?", header.bare)


def _parts(name: str) -> list[str]:
    found = " ".join(words(re.sub(r"(?i)complex|\+ ?[ij] ?\*? ?(?:k|κ)", "", name)))
    if re.fullmatch(
        "(?:relative )?(?:permittivity|dielectric (?:function|constant)|eps|epsilon|ε)", found
    ):
        return ["eps1", "eps2"]
    return ["n", "k"] if found in ("n", "ñ") else []
