"""Between calendar years and time, which is counted in steps."""

from typing import Any, NamedTuple


class Calendar(NamedTuple):
    """Time 0 is the year `origin`, and a step has `step` years. Both methods also take arrays and columns."""

    origin: int
    step: int

    def year_at(self, time: Any) -> Any:
        return self.origin + self.step * time

    def time_of(self, year: Any) -> Any:
        return (year - self.origin) // self.step
