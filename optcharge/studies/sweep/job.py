"""One piece of a sweep."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from pydantic_core import to_json

from optcharge.files.errors import interruptible

Progress: TypeAlias = Callable[[int, int, str], None]  # Steps done, steps in all, and what is next.
Keep: TypeAlias = Callable[
    [int, str], None
]  # Takes a job's index and its outcome, as soon as it has one.


class Job(NamedTuple):
    """The function returns plain data, and depends on nothing but its arguments."""

    label: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    @interruptible()
    def perform(self) -> str:
        """The outcome as JSON, which is the same wherever and whenever the job ran."""
        return to_json(self.function(*self.arguments)).decode()
