"""The lines of a text table, and the cells and numbers in them."""

import csv
import operator
import re
from itertools import dropwhile
from typing import NamedTuple

MAX_LINES, MAX_LINE_LENGTH = 200_000, 10_000
NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)
# A spreadsheet's error value, such as #DIV/0!, starts a damaged row and not a comment. A semicolon
# starts one unless it is the separator.
_COMMENT = re.compile(
    r'[ \t"]*(?:#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!|##+[,;\t])|%|//|!|;+[^;]+$)'
)
_TRAILING_COMMENT = re.compile(r"\s(?:#(?![A-Z]+[/!?])|!|//|% +\w).*")
# A note starts with a word. "e-3", "x10" and "i" belong to the number before them, and "nan"
# stands for one.
_NOTE = re.compile(
    r"""(?<=[\s,;|])[-<>*"'(\[\s]{0,6}(?!(?:nan?|inf|null|none)\b)(?:[^\W\d_]{2}|a [^\W\d_])""",
    re.IGNORECASE,
)


def number(cell: str) -> float:
    return float(cell.lower().replace(",", ".").replace("d", "e"))


def _separator(text: str) -> str | None:
    mark = next((mark for mark in ";|\t" if mark in text.strip()), None)
    if mark or "," not in text:
        return mark or ("\t" if text.startswith("\t") else None)
    words = text.split()
    has_decimal_commas = len(words) > 1 and all(
        NUMBER.fullmatch(word) and word[-1] != "," != word[0] for word in words
    )
    return None if has_decimal_commas else ","


def cells(text: str) -> list[str]:
    """Split at the separator that the text uses."""
    separator = _separator(text)
    if separator is None:
        return [word.strip('"') if word[0] == '"' else word for word in text.split()]
    row = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in row]


def trimmed(found: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    return found[: max((i + 1 for i, cell in enumerate(found) if cell), default=0)]


class Line(NamedTuple):
    number: int
    text: str

    def __str__(self) -> str:
        return f"line {self.number}, {self.text.strip()[:60]!r},"

    @property
    def is_blank(self) -> bool:
        """Whether it holds only separators, or is a rule."""
        return not self.text.strip(' \t,;|"-=_+*:#%!/')

    @property
    def is_comment(self) -> bool:
        return bool(_COMMENT.match(self.text))

    @property
    def bare(self) -> str:
        """Without the marks of a comment."""
        return re.sub(r'^\s*("?)[#%/!;\s]+', r"\1", self.text) if self.is_comment else self.text

    @property
    def data(self) -> str:
        """Without a comment."""
        return "" if self.is_comment else _TRAILING_COMMENT.sub("", self.text)

    @property
    def before_note(self) -> str:
        text = self.data
        note = _NOTE.search(text)
        return text[: note.start()].rstrip(" \t,;|") if note else text

    def numbers(self) -> list[str]:
        """The cells, if they are two or more numbers, which a note may follow."""
        text = self.before_note
        found = text.split() if _separator(text) == "\t" else trimmed(cells(text))  # tabs may align
        found = [cell.strip('"') for cell in dropwhile(operator.not_, found)]
        return found if len(found) > 1 and all(map(NUMBER.fullmatch, found)) else []

    def count_numbers(self) -> int:
        """How many stand in it as words or cells, whatever else does."""
        return sum(bool(NUMBER.fullmatch(word)) for word in re.split(r'[\s,;|"]+', self.data))


def split(text: str) -> list[Line]:
    texts = text.replace("\u2212", "-").replace("\u00a0", " ").split("\n", MAX_LINES)
    if len(texts) > MAX_LINES or max(map(len, texts)) > MAX_LINE_LENGTH:
        raise ValueError(
            f"it has more than {MAX_LINES} lines, or one of over {MAX_LINE_LENGTH} characters."
        )
    return [Line(count, line.strip(" ")) for count, line in enumerate(texts, 1)]
