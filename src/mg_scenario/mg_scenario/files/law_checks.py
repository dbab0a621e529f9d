"""Checks that each law suits its role, and that the scenario's gains are its parameters."""

from mg_common.channels import FREQUENCY, VOLTAGE
from mg_common.errors import InputError, suggest
from mg_control.runtime.loading.declaration import FREQUENCY_OUTPUTS, OFFSET, Declaration
from mg_control.runtime.recorded import recorded_columns
from mg_scenario.document import KeyPath, ScenarioError, decimal_comma_problem, dotted
from mg_scenario.schema.microgrid import GivenGains
from mg_scenario.schema.roles import LAW_KEYS, LawKeys
from mg_scenario.schema.scenario import Scenario

_MOST_RECORDED = 256


def _checked(given: GivenGains, law: Declaration, path: KeyPath, keys: LawKeys) -> GivenGains:
    """Returns the gains spelt as the law spells them, and refuses an unknown or out-of-range one.

    If all the law's main gains (its `_whole_set`) are given, the others are added at their
    defaults.
    """
    names = {name.lower(): name for name in law.parameters}
    values = {}
    for key, value in given.model_dump().items():
        if (name := names.get(key.lower())) is None:
            fix = suggest(key, law.parameters) if names else f"{law.name} has no parameters."
            if not fix.startswith("Did"):
                fix += f" Or set {dotted(keys.gains)}=auto."
            raise ScenarioError((*path, key), decimal_comma_problem(key) or f"unknown key. {fix}")
        if problem := law.parameters[name].refusal(value):
            raise ScenarioError((*path, key), f"{problem}.")
        values[name] = value
    if law.law._whole_set and set(law.law._whole_set) <= set(values):
        values = {name: values.get(name, x.default) for name, x in law.parameters.items()}
    return given.model_validate(values)


def _with_checked_gains(scenario: Scenario, role: str) -> Scenario:
    keys = LAW_KEYS[role]
    law = scenario.laws[role]
    section = scenario.law_sections[role]
    if isinstance(section.gains, GivenGains):
        section = section.model_copy(
            update={"gains": _checked(section.gains, law, keys.gains, keys)}
        )
    control = section if role == FREQUENCY else scenario.control.model_copy(update={role: section})
    microgrids = list(scenario.microgrids)
    for index, microgrid in enumerate(microgrids):
        if given := getattr(microgrid, keys.own_gains):
            gains = _checked(given, law, ("microgrids", index, keys.own_gains), keys)
            microgrids[index] = microgrid.model_copy(update={keys.own_gains: gains})
    return scenario.model_copy(update={"control": control, "microgrids": microgrids})


def _check_voltage_law(law: Declaration, beside: Declaration) -> None:
    """Refuses a voltage law that sets no voltage offset, or sets an output of frequency control.

    It also refuses one that does not step once a cycle, and a frequency law (`beside`) that sets
    the voltage offset too.
    """
    path = LAW_KEYS[VOLTAGE].algorithm
    if written := sorted(law.usage.outputs & set(FREQUENCY_OUTPUTS)):
        raise ScenarioError(
            path,
            f"{law.name} sets unit.{written[0]}, and a voltage law may set only unit.{OFFSET}. "
            "Remove that line, or give the file as control.algorithm.",
        )
    if OFFSET not in law.usage.outputs:
        raise ScenarioError(path, f"{law.name} would do nothing. Set unit.{OFFSET} in its step.")
    if OFFSET in beside.usage.outputs:
        problem = (
            f"{beside.name} sets unit.{OFFSET} too, beside {law.name}. Remove that line, or set "
            "control.voltage=off."
        )
        raise ScenarioError(LAW_KEYS[FREQUENCY].algorithm, problem)
    if law.traits.pace != "cycle":
        raise ScenarioError(path, f"a voltage law steps once a cycle. Remove {law.name}'s pace.")


def _check_record(scenario: Scenario) -> None:
    """Refuses a `control.record` that names an unknown field, a field twice, or too many."""
    path = ("control", "record")
    try:
        names = [column.name for column in recorded_columns(scenario.laws, scenario.control.record)]
    except InputError as error:
        raise ScenarioError(path, str(error)) from None
    if len(set(names)) < len(names):
        raise ScenarioError(path, "names a field twice. Keep one.")
    if len(names) > _MOST_RECORDED:
        raise ScenarioError(path, f"has {len(names):,} numbers. Keep to {_MOST_RECORDED}.")


def check_laws(scenario: Scenario) -> Scenario:
    """Returns the scenario with its gains validated and spelt as its laws spell them.

    It refuses a bad gain, a bad `control.record`, or a law that is unfit to be the voltage law.
    """
    laws = scenario.laws
    if VOLTAGE in laws:
        _check_voltage_law(laws[VOLTAGE], laws[FREQUENCY])
    if scenario.control.record:
        _check_record(scenario)
    for role in laws:
        scenario = _with_checked_gains(scenario, role)
    return scenario
