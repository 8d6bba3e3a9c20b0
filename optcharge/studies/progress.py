"""How a study says what it is doing."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias, TypeVar

T = TypeVar("T")

Progress: TypeAlias = Callable[[int, int, str], None]  # Steps done, steps in all, and what is next.


def reporting(steps: Sequence[T], describe: Callable[[T], str], progress: Progress | None) -> Iterator[T]:
    for done, step in enumerate(steps):
        if progress:
            progress(done, len(steps), describe(step))
        yield step
