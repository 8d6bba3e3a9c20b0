"""One piece of a sweep's work, and the callbacks that report on it."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from pydantic_core import to_json

from optcharge.files.errors import interruptible

# Takes the steps done, the steps in all, and what is next.
Progress: TypeAlias = Callable[[int, int, str], None]
# Takes a job's index and its outcome, as soon as it has one.
RecordOutcome: TypeAlias = Callable[[int, str], None]


class Job(NamedTuple):
    """A call that any process can make.

    Attributes:
        label: What the progress report calls it.
        function: It returns plain data, and depends on nothing but its arguments.
        arguments: Plain data, arrays or specs, so that they have a digest.
    """

    label: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    @interruptible()
    def perform(self) -> str:
        """Return the outcome as JSON, which is the same wherever and whenever the job ran."""
        outcome = self.function(*self.arguments)
        return to_json(outcome).decode()
