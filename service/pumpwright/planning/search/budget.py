"""The time that a search may take."""

import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Budget:
    deadline: float  # of `time.monotonic`

    def left_s(self) -> float:
        return self.deadline - time.monotonic()

    def is_spent(self) -> bool:
        return self.left_s() <= 0

    def part(self, share: float) -> "Budget":
        """This share of what is left."""
        return Budget(min(time.monotonic() + share * self.left_s(), self.deadline))
