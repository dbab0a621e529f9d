"""The keys of an FMU's signals: see docs/reference/scenario.md."""

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, Field, create_model, model_validator

from mg_plant.outside.fmu_signals import INPUTS, OUTPUTS
from mg_scenario.schema.fields import Number, Section

_REQUIRED_SIGNALS = ("frequency_hz", "p_kw", "setpoint_kw")


def _not_zero(scale: float) -> float:
    if not scale:
        raise ValueError("is 0, which would make every value 0. Give the value of one count.")
    return scale


Scale = Annotated[Number, AfterValidator(_not_zero)]


class Variable(Section):
    name: str = Field(min_length=1)
    scale: Scale | None = None  # by default, from the unit that the FMU declares
    offset: Number = 0.0

    @model_validator(mode="before")
    @classmethod
    def _only_a_name(cls, given: Any) -> Any:
        return {"name": given} if isinstance(given, str) else given


if TYPE_CHECKING:
    Signals = Section
else:
    Signals = create_model(
        "Signals",
        __base__=Section,
        **{
            name: (Variable, ...) if name in _REQUIRED_SIGNALS else (Variable | None, None)
            for name in (*OUTPUTS, *INPUTS)
        },
    )
