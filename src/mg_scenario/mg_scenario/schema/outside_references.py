"""Checks that an FMU's signals, or the devices, cover every microgrid and do not collide."""

from mg_plant.outside.modbus.registers import word_count
from mg_scenario.document import KeyPath, ScenarioError
from mg_scenario.schema.devices import RegisterMap
from mg_scenario.schema.microgrid import Microgrid
from mg_scenario.schema.names import Names
from mg_scenario.schema.scenario import Scenario

_SETPOINTS = ("setpoint_kw", "frequency_reference_hz")
_WRITTEN = (*_SETPOINTS, "enable", "reversion_s")
_LAST_ADDRESS = 0xFFFF


def _with_signals_by_name(scenario: Scenario, microgrids: Names) -> Scenario:
    """Returns the scenario with the keys of `plant.signals` spelt as the microgrids' names are.

    It refuses a microgrid that lacks a signal which the run needs from the FMU.
    """
    path = ("plant", "signals")
    given = scenario.plant.signals or {}
    signals = {microgrids.find(name, (*path, name)): own for name, own in given.items()}
    for microgrid in scenario.microgrids:
        if microgrid.name not in signals:
            problem = f"{microgrid.name} has none. Add its frequency_hz, p_kw and setpoint_kw."
            raise ScenarioError(path, problem)
        if microgrid.type == "dc" and not vars(signals[microgrid.name])["dc_voltage_v"]:
            problem = "a DC microgrid's controller acts on its voltage. Add dc_voltage_v."
            raise ScenarioError((*path, microgrid.name.lower()), problem)
    for key in ("q_kvar", "voltage_pu"):
        lacking = [name for name, own in signals.items() if not vars(own)[key]]
        if 0 < len(lacking) < len(signals):
            problem = f"only some microgrids have {key}. Add it here, or remove it from all."
            raise ScenarioError((*path, lacking[0].lower()), problem)
    plant = scenario.plant.model_copy(update={"signals": signals})
    return scenario.model_copy(update={"plant": plant})


def _check_map(registers: RegisterMap, microgrid: Microgrid, path: KeyPath) -> None:
    """Refuses a map of registers that contradicts itself, or does not suit its microgrid."""
    if registers.setpoint_kw and registers.frequency_reference_hz:
        raise ScenarioError(path, "has both setpoint_kw and frequency_reference_hz. Keep one.")
    if registers.frequency_reference_hz and microgrid.droop_kw_per_hz is None:
        problem = "turns kW into Hz by the device's own droop. Give the microgrid droop_kw_per_hz."
        raise ScenarioError((*path, "frequency_reference_hz"), problem)
    if microgrid.type == "dc" and not registers.dc_voltage_v:
        raise ScenarioError(
            path, "a DC microgrid's controller acts on its voltage. Add dc_voltage_v."
        )
    for key, register in registers:
        if register and register.address + word_count(register.type) - 1 > _LAST_ADDRESS:
            raise ScenarioError((*path, key, "address"), "leaves no room for its type. Lower it.")
        if register and key in _WRITTEN and register.table != "holding":
            raise ScenarioError((*path, key, "table"), "an input cannot be written. Use holding.")


def _check_no_collision(scenario: Scenario) -> None:
    """Refuses two uses of the same Modbus register, in any microgrids, if either one writes it."""
    uses: dict[tuple[object, ...], tuple[str, bool]] = {}

    def claim(place: tuple[object, ...], use: str, written: bool, path: KeyPath) -> None:
        other, other_written = uses.setdefault(place, (use, written))
        if other != use and (written or other_written):
            raise ScenarioError(path, f"this is also {other}. Check the unit_id and the addresses.")

    for index, microgrid in enumerate(scenario.microgrids):
        device = microgrid.device
        assert device is not None
        path = ("microgrids", index, "device")
        unit = (device.host.lower(), device.port, device.unit_id)
        if device.registers is None:
            claim(unit, f"the device of {microgrid.name}", True, path)
        for key, register in device.registers or ():
            for word in range(word_count(register.type)) if register else ():
                place = (*unit, register.table, register.address + word)
                use = f"the {key} of {microgrid.name}"
                claim(place, use, key in _WRITTEN, (*path, "registers", key))


def _check_devices(scenario: Scenario) -> None:
    """Refuses a microgrid with no device, a `fallback_kw` beyond its limits, or bad registers."""
    for index, microgrid in enumerate(scenario.microgrids):
        path = ("microgrids", index, "device")
        if (device := microgrid.device) is None:
            problem = "plant.model is modbus, so this is required. Add it, with host and port."
            raise ScenarioError(path, problem)
        low_kw, high_kw = min(microgrid.p_min_kw, 0.0), max(microgrid.p_max_kw, 0.0)
        if not low_kw <= (device.fallback_kw or 0.0) <= high_kw:
            problem = f"is beyond the unit's limits. Keep it from {low_kw:g} to {high_kw:g}."
            raise ScenarioError((*path, "fallback_kw"), problem)
        if device.registers:
            _check_map(device.registers, microgrid, (*path, "registers"))
    _check_no_collision(scenario)


def check_outside_plant(scenario: Scenario, microgrids: Names) -> Scenario:
    """Refuses bad Modbus devices or FMU signals. Returns the scenario, with names spelt as defined.

    Keys for a kind of plant other than `plant.model` are ignored, so that one file serves several.
    """
    plant = scenario.plant
    if plant.file and "model" not in plant.model_fields_set:
        raise ScenarioError(("plant", "file"), "needs plant.model. Set that to python or fmu.")
    if plant.kind.writes_to_devices:
        _check_devices(scenario)
    return _with_signals_by_name(scenario, microgrids) if plant.kind.maps_signals else scenario
