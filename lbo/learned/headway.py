"""How a network's own solver tells that its stages have stalled, without a certificate."""

import math
from dataclasses import dataclass


@dataclass
class Headway:
    """`waited` counts the stages since a rough gap last halved, which it did at `milestone`."""

    milestone: float = math.inf
    waited: int = 0

    def note(self, rough_gap: float) -> None:
        """Count a stage that left this gap."""
        self.waited += 1
        if rough_gap < self.milestone / 2:
            self.milestone, self.waited = rough_gap, 0
