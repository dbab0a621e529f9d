"""What a kind of load is made of: its keys and its equation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mg_common.records import Record
from mg_plant.equipment.parameters import parameter


def share_of_load(meaning: str) -> Any:
    """Declares the key that says what share of a load is of this kind. It is 0 by default."""
    return parameter(0.0, meaning, at_least=0, at_most=1)


@dataclass(frozen=True)
class Load:
    """A kind of load. Each AC load is a mix of these, in shares that add up to 1."""

    power: Callable[[Any, complex, float, float], complex]
    """Returns the P + jQ that a load draws if all of it is of this kind.

    It takes the load's `fields`, its P + jQ at nominal voltage and frequency, |V|² in pu, and f/f₀.
    It must be linear in that nominal power, since the loads at a bus are added up. Kernels call it
    with numbers, and the power flow with arrays, so it uses `np.minimum` and the like, and no `if`.
    """

    fields: type[Record]
    """Its share, and any other numbers. Each `parameter` is a key of `plant` and of every bus."""

    share: str
    """The name of the field that holds its share."""

    is_series_rl: bool = False
    """Whether the dq model has it as a real R–L. Any other follows `power` through a short lag."""
