"""Working through large arrays a part at a time, so that memory stays bounded."""

from collections.abc import Iterator

BATCH = 2**19  # grid values per unknown that are formed at once


def slices(length: int, step: int) -> Iterator[slice]:
    return (slice(i, i + max(step, 1)) for i in range(0, length, max(step, 1)))
