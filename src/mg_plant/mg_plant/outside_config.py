"""The data of a plant from outside. docs/reference/scenario.md describes each key."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Variable:
    """A variable of an FMU. Tickgrid's value is the variable's × `scale` + `offset`."""

    name: str
    scale: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class OutsideConfig:
    """A plant in a Python file or an FMU."""

    model: str  # python or fmu
    file: str
    parameters: dict[str, float]
    signals: dict[str, dict[str, Variable]]  # of an FMU: by microgrid, and then by signal
    timeout_s: float  # for one exchange
    start_timeout_s: float  # for loading it, and again for its `start`
