"""The data of a plant from outside. docs/reference/scenario.md describes each key."""

from dataclasses import dataclass, field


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
    timeout_s: float  # for one exchange
    start_timeout_s: float  # for loading it, and again for its `start`
    # Of an FMU: its variables, by microgrid and then by signal, and its communication step.
    signals: dict[str, dict[str, Variable]] = field(default_factory=dict)
    step_s: float = 0.0
