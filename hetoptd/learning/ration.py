"""How often a small move is worth a revision.

The uploaded points have errors of their own, and plans seek out those that look too good. Each correction then sends
the plan to the next such point, for next to no gain. So small moves are rationed, and large ones are not.
"""

import math
from dataclasses import dataclass, field

LARGE_MOVE = math.log(1.15)
WINDOW_RUNS = 200


@dataclass
class Ration:
    spent_at: list[int] = field(default_factory=list)
    """The numbers of the recent runs that published a small move."""

    def take(self, move: float, run: int) -> bool:
        """Small moves come at least 2, 8, 32 and 128 runs apart: five at most in a window. A large one resets that."""
        if move >= LARGE_MOVE:
            self.spent_at.clear()
            return True
        self.spent_at = [earlier for earlier in self.spent_at if run - earlier < WINDOW_RUNS]
        if self.spent_at and run - self.spent_at[-1] < 4 ** len(self.spent_at) // 2:
            return False
        self.spent_at.append(run)
        return True
