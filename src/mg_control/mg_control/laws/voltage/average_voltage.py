"""Equal shares of reactive power, with the mean of the units' voltages at 1 pu.

With the share q = Q/rating, and L(x)ᵢ = Σ(xᵢ − xⱼ) over the live neighbours j:

    deᵢ/dt = −β·(Vᵢ − 1) − b·L(q)ᵢ − c·L(z)ᵢ
    dzᵢ/dt = c·L(q)ᵢ

e is the voltage offset and V the voltage of the unit's bus. β is `beta`, b is `sharing` and c is
`integral`. At rest L(q) = 0, so the shares are equal. The L(z) add up to 0, and therefore so do
the Vᵢ − 1. The usual observer of the mean voltage relies on a sum of states that delay, loss and
restarts do not conserve. This law needs no such sum.

A controller keeps and sends z·c/β, which is in pu. The steady state is then the same even if the
controllers' gains differ. `_sharing.py` adds a proportional term, and the treatment of limits.

This is `voltage_dapi` with the integral term of a proportional-integral consensus.
"""

import math

import numpy as np

from mg_control.design.tuning import Grid
from mg_control.law import Neighbours, Unit, Values, parameter
from mg_control.laws.voltage._sharing import Sharing, move_offset, note_who_counts, tuned_gains

_CORNER_SHARE = 0.8  # of the sharing loops' crossover, if there is no delay
_CORNER_DELAY_WEIGHT = 1.0

# On β and c² of a grid-following source. Its offset moves Q and not V, so as all offsets move
# together it would draw reactive power from the others.
_FOLLOWING_WEIGHT = 0.5


class AverageVoltage(Sharing):
    class Message:
        q: float
        z: float

    beta: float = parameter(None, "gain β on the voltage's error, per second", above=0)
    integral: float = parameter(None, "gain c of the integral consensus, per second", at_least=0)

    z: float

    _whole_set = ("beta", "sharing", "integral")

    def start(self, unit: Unit, neighbours: Neighbours[Message]) -> None:
        """Sets the consensus integrator z to cancel the voltage error, for a bumpless restart."""
        total = 1.0 - unit.voltage_pu if unit.online else 0.0
        degree = 0
        for other in neighbours:
            if other.live:
                total += other.received.z
                degree += 1
        self.z = total / degree if degree else 0.0

    def step(self, unit: Unit, neighbours: Neighbours[Message]) -> None:
        note_who_counts(unit, neighbours)
        error_pu = unit.voltage_pu - 1.0 if unit.online else 0.0
        for other in neighbours:
            if other.memory.counts_for_s > 0:
                error_pu += self.z - other.received.z
        disagreement = move_offset(self, unit, neighbours, -self.beta * error_pu)
        self.z += self.integral**2 / self.beta * disagreement * unit.step_s
        for other in neighbours:
            other.sending.z = self.z

    @staticmethod
    def tune(grid: Grid) -> Values:
        """Returns the gains of `tuned_gains`, and the integral gain c of the PI consensus.

        c puts the highest corner frequency, 2·d·c²/b, at 1/(1/(0.8·ω) + A), with the symbols of
        `tuned_gains`. A grid-following source gets half the β and half the c².
        """
        gains = tuned_gains(grid)
        undelayed_s = 1 / (_CORNER_SHARE * gains.crossover_per_s)
        corner_per_s = 1 / (undelayed_s + _CORNER_DELAY_WEIGHT * gains.age_s)
        integral = math.sqrt(corner_per_s * gains.sharing / (2 * grid.degree.max()))
        weight = np.where(grid.forms_grid, 1.0, _FOLLOWING_WEIGHT)
        return {
            "beta": gains.beta * weight,
            "sharing": gains.sharing,
            "proportional": gains.proportional,
            "integral": integral * np.sqrt(weight),
        }
