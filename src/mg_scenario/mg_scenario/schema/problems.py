"""Turns pydantic's findings into one sentence with a fix."""

import re
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from mg_common.errors import suggest
from mg_scenario.document import KeyPath, ScenarioError, decimal_comma_problem

Model = TypeVar("Model", bound=BaseModel)

_BOUNDS = {
    "greater_than": ("gt", "above"),
    "greater_than_equal": ("ge", "at least"),
    "less_than": ("lt", "below"),
    "less_than_equal": ("le", "at most"),
}
_SHORT_FORMS = ("delay_ms", "safeguards", "rating_kva", "at")  # one value stands for several
_SHAPES = {
    "model_type": "keys with values, as in {key: value}",
    "dict_type": "keys with values, as in {key: value}",
    "list_type": "a list",
    "tuple_type": "a pair, as in [one, other]",
    "string_type": "text",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "finite_number": "a finite number",
}


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if not get_args(annotation) and isinstance(annotation, type):
        return annotation if issubclass(annotation, BaseModel) else None
    return next(filter(None, map(_section_in, get_args(annotation))), None)


def _keys_at(model: type[BaseModel], path: KeyPath) -> list[str]:
    """Returns the keys that the section at this path takes."""
    for part in path:
        if part in model.model_fields and isinstance(part, str):  # and not a name or an index
            model = _section_in(model.model_fields[part].annotation) or model
    return list(model.model_fields)


def _shown(value: Any) -> str:
    if isinstance(value, str):
        return f"'{value[:80]}'"
    return "empty" if value is None else "this"


def _problem(model: type[BaseModel], path: KeyPath, found: Any) -> str:
    """Returns one of pydantic's validation errors as a sentence with a fix."""
    kind = found["type"]
    value = found["input"]
    context = found.get("ctx", {})
    shown = _shown(value)
    if kind == "extra_forbidden":
        key = str(path[-1])
        return (
            decimal_comma_problem(key) or f"unknown key. {suggest(key, _keys_at(model, path[:-1]))}"
        )
    if kind == "missing":
        return "this is required. Add it."
    if kind == "value_error":
        return str(context["error"])
    if kind == "literal_error":
        choices = re.findall(r"'(\w+)'", context["expected"])
        return f"cannot be {shown}. {suggest(str(value), choices)}"
    if kind in _BOUNDS:
        key, words = _BOUNDS[kind]
        return f"is {value}, but must be {words} {context[key]:,.10g}."
    if kind == "too_long":
        return f"has more entries than the limit of {context['max_length']:,}. Remove some."
    if kind in ("too_short", "string_too_short"):
        return "is empty. Fill it in."
    if kind.startswith(("float_", "int_")):
        if isinstance(value, str) and re.fullmatch(r"[-+\d.]*,[\d,.e+-]+", value):
            return f"{shown} has a comma. Use a decimal point, and no thousands separator."
        return f"cannot be {shown}. Write a {'whole' if 'int_' in kind else 'plain'} number."
    if kind in _SHAPES:
        return f"cannot be {shown}. Write {_SHAPES[kind]}."
    return f"{found['msg']}."


def first_problem(model: type[BaseModel], error: ValidationError) -> ScenarioError:
    """Returns the validation error that the user should mend first, as a ScenarioError."""
    # A misspelt key also leaves a required one missing; the misspelling is the cause.
    found = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    path = tuple(part for part in found["loc"] if part not in ("<word>", "<given>"))
    if isinstance(inner := found.get("ctx", {}).get("error"), ScenarioError):
        return ScenarioError((*path, *inner.path), inner.problem)
    problem = _problem(model, path, found)
    while len(path) > 1 and path[-2] in _SHORT_FORMS and "unknown" not in problem:
        path = path[:-1]
    return ScenarioError(path, problem)


def validated(model: type[Model], data: Any, path: KeyPath = ()) -> Model:
    """Returns the data as this model, or raises a ScenarioError whose key starts with `path`."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        found = first_problem(model, error)
        raise ScenarioError((*path, *found.path), found.problem) from None
