"""Turns the parameters that the plant declares into keys of the schema."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, Field, create_model

from mg_plant.equipment.parameters import REQUIRED, Parameter, Rule

Model = TypeVar("Model", bound=BaseModel)


def _field(parameter: Parameter, *, optional: bool) -> Any:
    """Returns a parameter's type and its pydantic field."""
    default = parameter.default
    kind: type = float
    bounds: dict[str, Any] = {
        "ge": parameter.at_least,
        "gt": parameter.above,
        "le": parameter.at_most,
    }
    if isinstance(default, bool):
        kind, bounds = bool, {}
    if default is REQUIRED:
        return kind, Field(**bounds)
    if optional or isinstance(default, Rule):
        return kind | None, Field(None, **bounds)
    return kind, Field(default, **bounds)


def with_keys(
    parameters: Mapping[str, Parameter], *, optional: bool = False
) -> Callable[[type[Model]], type[Model]]:
    """Returns a class decorator that adds a field for each parameter to a pydantic model.

    With `optional`, a field that is not given is None in place of the parameter's default.
    """
    fields = {key: _field(x, optional=optional) for key, x in parameters.items()}
    return lambda base: create_model(
        base.__name__, __base__=base, __module__=base.__module__, __doc__=base.__doc__, **fields
    )
