"""Each controller's parameters: the law's defaults, then its tuning rule, then the scenario's."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from mg_common.arrays import Floats
from mg_common.errors import InputError, suggest
from mg_control import theorem
from mg_control.design.dispatch import DispatchProblem
from mg_control.design.tuning import Grid
from mg_control.law import Field, Values
from mg_control.runtime.loading.declaration import HEARTBEAT, Declaration
from mg_control.runtime.loading.mistakes import described
from mg_plant.builtin.network.sensitivity import share_sensitivity
from mg_plant.config import Network, UnitConfig
from mg_scenario.document import KeyPath, ScenarioError
from mg_scenario.resolve.communication import Link, by_pair, weights_of
from mg_scenario.resolve.devices import write_hz
from mg_scenario.resolve.start import SteadyState
from mg_scenario.resolve.units import with_defaults
from mg_scenario.schema.microgrid import GivenGains
from mg_scenario.schema.roles import LAW_KEYS
from mg_scenario.schema.scenario import Scenario

Gains = dict[str, Floats]  # by the law's parameter, a value for each controller


def _voltage_facts(scenario: Scenario, network: Network, units: list[UnitConfig]) -> dict[str, Any]:
    """Returns the fields of `Grid` for voltage control, or {} if no law sets voltages."""
    if not scenario.controls_voltage:
        return {}
    responses = [
        m.kind.voltage_response(with_defaults(m, scenario.plant)) for m in scenario.microgrids
    ]
    droop_pu, voltage_lag_s, stiff_lag_s = np.array(responses).T
    sensitivity = share_sensitivity(network, units, droop_pu)
    # On a stiff bus the sensitivity is 1/droop. A weaker grid shortens the lag by as much.
    stiffness_share = np.minimum(sensitivity * droop_pu, 1.0)
    return {
        "rating_kva": np.array([unit.rating_kva for unit in units]),
        "forms_grid": np.array([unit.kind.forms_grid for unit in units]),
        "share_sensitivity": sensitivity,
        "voltage_lag_s": voltage_lag_s,
        "reactive_lag_s": stiff_lag_s * stiffness_share,
    }


def grid_for_tuning(
    scenario: Scenario,
    problem: DispatchProblem,
    network: Network,
    units: list[UnitConfig],
    links: list[Link],
    start: SteadyState,
) -> Grid:
    """Returns what a law's tuning rule may know of the units and the links."""
    sensing_s = 1 / scenario.plant.measurement_hz + scenario.control.derivative_filter_ms / 1000
    delays_ms = np.array(
        [m.measurement_delay_ms + m.setpoint_delay_ms for m in scenario.microgrids]
    )
    if scenario.plant.kind.writes_to_devices:  # a set-point waits for the next write
        delays_ms += np.array([1000 / write_hz(m, scenario) for m in scenario.microgrids])
    # The supply curve is built once, so it cannot follow jumps that move with the charge.
    has_fixed_costs = not scenario.objective.charge_gain
    heard = weights_of(links)
    links = by_pair(links)
    return Grid(
        cost_a=problem.a.copy(),
        cost_b=problem.b.copy(),
        p_min_kw=problem.p_min_kw.copy(),
        p_max_kw=problem.p_max_kw.copy(),
        setpoint_kw=np.array(start.plant.setpoint_kw),
        demand_kw=start.demand_kw.copy(),
        rate_hz=np.array([m.rate_hz for m in scenario.microgrids]),
        timer_hz=np.array([m.cycle_hz for m in scenario.microgrids]),
        droop_kw_per_hz=np.array([unit.droop_kw_per_hz for unit in units]),
        inertia_kw_s_per_hz=np.array([unit.inertia_kw_s_per_hz for unit in units]),
        dead_s=sensing_s + delays_ms / 1000,
        source_lag_s=np.array(
            [m.kind.lag_s(with_defaults(m, scenario.plant)) for m in scenario.microgrids]
        ),
        cross_price_gaps=scenario.control.safeguards.cross_price_gaps and has_fixed_costs,
        ends=np.array([link.ends for link in links], int).reshape(-1, 2),
        delay_s=np.array([link.delay_ms for link in links]).reshape(-1, 2) / 1000,
        loss=np.array([link.total_loss for link in links]),
        weights=np.array([[heard.get(x.ends[::-1], 0.0), heard.get(x.ends, 0.0)] for x in links]),
        sensor_gain=4 / np.pi if any(unit.sensor_resolution_hz for unit in units) else 1.0,
        **_voltage_facts(scenario, network, units),
    )


def _problem_with(key: str, value: Floats, fields: Mapping[str, Field], count: int) -> str | None:
    """Returns what is wrong with a value that `tune` or `derive` gave, or None."""
    if key not in fields:
        return f"gives '{key}', which is not its to give. {suggest(key, fields)}"
    size = fields[key].size
    if size and (value.ndim != 1 or len(value) > size):
        return f"must give up to {size} numbers for {key}."
    if not size and value.shape not in ((), (count,)):
        return f"must give 1 or {count} numbers for {key}."
    if not np.isfinite(value).all():
        return f"gives {key} no finite value."
    return None


def _from_rule(
    law: Declaration, rule: Callable[[], Values], name: str, fields: Mapping[str, Field], count: int
) -> Gains:
    """Calls `rule`, which is the law's `tune` or `derive`, and returns its values as arrays.

    A single number is repeated for all `count` controllers. It refuses an unknown name, a wrong
    shape, or a value that is not finite.
    """
    try:
        values = {key: np.asarray(x, float) for key, x in dict(rule()).items()}
    except Exception as error:
        if law.source is not None:
            raise InputError(f"{described(error, law.path)} That was in {name}.") from None
        if isinstance(error, ValueError):
            raise ScenarioError(("microgrids",), f"{law.name} {error}") from None
        raise
    for key, value in values.items():
        if problem := _problem_with(key, value, fields, count):
            raise InputError(f"{law.path}: {name} {problem}")
    return {key: x if fields[key].size else np.full(count, x) for key, x in values.items()}


def choose_gains(scenario: Scenario, role: str, grid: Grid) -> Gains:
    """Returns each gain of the law with this role, as an array with a value for each controller.

    The tuning rule overrides the law's defaults, the scenario's gains override both, and a
    microgrid's own gains override all. A gain that is missing or out of range is refused.
    """
    keys = LAW_KEYS[role]
    law = scenario.laws[role]
    choice = scenario.law_sections[role].gains
    common = choice.model_dump() if isinstance(choice, GivenGains) else {}
    values = {key: np.nan if x.default is None else x.default for key, x in law.parameters.items()}
    gains = {key: np.full(grid.count, value, float) for key, value in values.items()}
    if choice == "certified":
        if not theorem.is_about(law):
            raise ScenarioError(keys.gains, f"no theorem certifies {law.name}. Use auto.")
        certified = theorem.certified_steps(grid, law)
        gains |= {key: np.full(grid.count, value) for key, value in certified.items()}
    elif set(common) != set(gains):
        gains |= _from_rule(law, lambda: law.law.tune(grid), "tune", law.parameters, grid.count)
    gains |= {key: np.full(grid.count, value) for key, value in common.items()}
    own_gains = [getattr(microgrid, keys.own_gains) for microgrid in scenario.microgrids]
    for index, own in enumerate(own_gains):
        if own:
            for key, value in own.model_dump().items():
                gains[key][index] = value
    for key, column in gains.items():
        lowest = int(column.argmin())
        path: KeyPath = (*keys.gains, key)
        if own_gains[lowest] and key in own_gains[lowest].model_dump():
            path = ("microgrids", lowest, keys.own_gains, key)
        if np.isnan(column[lowest]):
            problem = f"{law.name} has no value for it. Add it, or give it a default or a `tune`."
            raise ScenarioError(path, problem)
        if problem := law.parameters[key].refusal(column[lowest]):
            raise ScenarioError(path, f"for {law.name} it {problem}. Set it.")
    return gains


class _WatchedGains(Gains):
    """A dict of gains that notes which of them are read."""

    def __init__(self, gains: Gains) -> None:
        super().__init__(gains)
        self.read: set[str] = set()

    def __getitem__(self, key: str) -> Floats:
        self.read.add(key)
        return super().__getitem__(key)

    def __iter__(self) -> Iterator[str]:
        return super().__iter__()  # Python copies a dict that defines this through `__getitem__`

    get: Any = Mapping.get
    items: Any = Mapping.items
    values: Any = Mapping.values


class LawSettings(NamedTuple):
    """A law's gains and what it derives from them."""

    of_each: list[dict[str, Any]]  # by controller
    live: list[str]  # the gains from which nothing is worked out, so that one controller may change


def law_settings(law: Declaration, grid: Grid, gains: Gains) -> LawSettings:
    """Calls the law's `derive`, and returns its values together with the gains."""
    watched = _WatchedGains(gains)
    fields = {key: x for key, x in law.fields.items() if x.kind == "derived"}
    found = gains | _from_rule(
        law, lambda: law.law.derive(grid, watched), "derive", fields, grid.count
    )
    columns = {key: x.tolist() for key, x in found.items() if not law.fields[key].size}
    arrays = {key: x.tolist() for key, x in found.items() if key not in columns and len(x)}
    fixed = watched.read | ({HEARTBEAT} if law.traits.may_hold_back else set())
    return LawSettings(
        [{key: x[index] for key, x in columns.items()} | arrays for index in range(grid.count)],
        [key for key in gains if key not in fixed],
    )
