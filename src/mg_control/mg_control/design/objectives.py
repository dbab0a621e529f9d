"""What secondary control shares the load for: the values of `control.objective`.

The built-in laws bring every unit to one incremental cost λ = a·P + b. An objective that is not
about money gives each controller an equivalent cost, so the same laws reach it:

    λ = P/R − K·(soc − ½)

λ is then per unit. R is the unit's weight in kW, and K is `charge_gain`, which only a battery has.
Under `proportional`, R is the rating and K is 0. Under `soc_balance`, the batteries' total rating
is shared out among them by capacity, so that equal charges stay equal. Between its limits, a
difference in charge then decays as exp(−K·t/T), with T the total capacity over the total rating.
"""

import os
from dataclasses import dataclass, replace

MIDDLE_SOC = 0.5  # at which a battery shares as a unit without storage does


@dataclass(frozen=True)
class Objective:
    name: str
    optimum: str  # the units' target, in words. "" if there is none
    has_costs: bool = False  # whether the controllers get the scenario's costs, and λ is in money
    charge_gain: float = 0.0  # K
    is_users: bool = False  # whether a user's function gives the target


ECONOMIC = Objective("economic", "least-cost optimum", has_costs=True)
PROPORTIONAL = Objective("proportional", "share by rating")
SOC_BALANCE = Objective("soc_balance", "share by charge", charge_gain=2.0)
NONE = Objective("none", "")
OBJECTIVES = {x.name: x for x in (ECONOMIC, PROPORTIONAL, SOC_BALANCE, NONE)}


def objective_named(name: str, *, costs_are_given: bool = False) -> Objective:
    """Returns a built-in objective, or else that of the user's function with this path.

    `none` and a user's function have no equivalent cost. Their controllers get the scenario's costs
    if it gives them, and otherwise those of `proportional`.
    """
    found = OBJECTIVES.get(name) or Objective(os.path.basename(name), "target", is_users=True)
    return replace(found, has_costs=costs_are_given) if found is NONE or found.is_users else found
