"""Loads a scenario, and validates its `requirements` against the keys that the checks declare."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict, Field, PlainSerializer, create_model

from mg_analysis.checks import KEYS
from mg_analysis.rules.sensor_bands import WIDENED_KEYS, with_bands_for_sensors
from mg_scenario import load
from mg_scenario.load import LawSources, ScenarioLike
from mg_scenario.schema.problems import validated
from mg_scenario.schema.requirements import OFF, Key, Requirements
from mg_scenario.schema.scenario import Scenario

__all__ = ["ScenarioLike", "load_completed", "load_scenario", "scenario_from_text"]


def _read_off(value: Any) -> Any:
    """Reads a requirement's value, and turns `off` or `false` into None.

    Raises ValueError for an empty value, so that a check is never turned off by accident.
    """
    if value is None:
        raise ValueError(f"has no value. Give a number, or `{OFF}`.")
    return None if str(value).strip().lower() in (OFF, "false") else value


def _write_off(value: Any) -> Any:
    return OFF if value is None else value


def _field(key: Key[Any]) -> Any:
    annotation = key.annotation
    if key.can_be_off:
        annotation = Annotated[annotation, BeforeValidator(_read_off), PlainSerializer(_write_off)]
    return annotation, Field(key.default, description=key.meaning)


class _Closed(Requirements):
    model_config = ConfigDict(extra="forbid")

    def as_given(self) -> dict[str, Any]:
        derived = {key.name for key in WIDENED_KEYS} - self.model_fields_set
        return self.model_dump(mode="json", exclude=derived)


ValidRequirements = create_model(
    "ValidRequirements",
    __base__=_Closed,
    __module__=__name__,
    **{name: _field(key) for name, key in KEYS.items()},
)


def _with_valid_requirements(scenario: Scenario) -> Scenario:
    if isinstance(scenario.requirements, _Closed):  # it was loaded before
        return scenario
    with scenario.document.reporting():
        valid = validated(ValidRequirements, dict(scenario.requirements), ("requirements",))
    return with_bands_for_sensors(scenario.model_copy(update={"requirements": valid}))


def load_scenario(scenario: ScenarioLike, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Reads and validates a scenario, with the files and the laws that it names.

    Args:
        scenario: The path of a YAML file, the name of a shipped scenario, a dict with the keys
            of a file, or a scenario that was loaded before.
        overrides: Values by key path, as `--set` gives them. A list's entry is picked by its
            index, by its name, or all by `*`. Each key's name ends in its unit, such as `_ms`.

    Returns:
        The scenario, whose attributes are its keys. `as_data()` gives it as a dict to edit.

    Raises:
        InputError: With the file, the line, the key and a fix.

    Example:
        >>> import tickgrid
        >>> scenario = tickgrid.load_scenario("paper", {"control.gains.eta": 0.004})
        >>> scenario.control.gains.eta
        0.004
        >>> scenario.microgrids[0].p_max_kw
        85.0
    """
    return _with_valid_requirements(load.load_scenario(scenario, overrides))


def load_completed(path: str, overrides: Mapping[str, Any], complete: load.Completion) -> Scenario:
    """Loads a file that may lack required keys, which `complete` fills in."""
    return _with_valid_requirements(load.load_scenario(path, overrides, complete))


def scenario_from_text(
    text: str, overrides: Mapping[str, Any] | None = None, law_sources: LawSources | None = None
) -> Scenario:
    """Loads a scenario from the JSON text that a bag keeps.

    It never reads or runs a control law's file that the text names. Such a law can run only if
    `law_sources` has its text, under "frequency" or "voltage".
    """
    return _with_valid_requirements(load.scenario_from_text(text, overrides, law_sources))
