"""Linearises a scenario's closed loop: the plant, the laws, the sampling and the links' delays."""

import io
import math
from collections.abc import Sequence
from contextlib import redirect_stdout

import numpy as np

from mg_common.arrays import Integers
from mg_common.errors import InputError, TickgridError, listing, suggest
from mg_common.process import without_collection
from mg_common.units import NS_PER_S, to_ns
from mg_plant.backend import PlantError
from mg_plant.builtin.plant import BuiltinPlant
from mg_scenario.resolve.system import System, refuse_external, resolve
from mg_scenario.schema.scenario import Scenario
from mg_sim.control_side import ControlSide
from mg_sim.cosim import run_fused
from mg_sim.linear import operating_point, periodic
from mg_sim.linear.checking import check
from mg_sim.linear.jacobian import differentiate
from mg_sim.linear.model import LinearModel
from mg_sim.linear.modes import find_modes
from mg_sim.linear.operating_point import NotAtRestError, come_to_rest
from mg_sim.linear.period_map import NotLinearError, PeriodMap
from mg_sim.linear.trials import Trials
from mg_sim.stability.twins import dead_time_s

# A start-up, such as a leader's election, may be over a little later.
_RETRY_AFTER_S = (0.7, 1.0, 2.0)
_SHORTEST_CHECK_S = 5.0
_CHECK_OF_USERS_LAW_S = 40.0  # which may have a part that acts only now and then
_CHECK_IN_DEAD_TIMES = 8


def _refuse_what_cannot_be_linearised(scenario: Scenario, at_s: float | None) -> None:
    refuse_external(scenario, "a linear model")
    if reason := scenario.plant.kind.why_not_copied:
        problem = f"only the built-in plant can be linearised, since {reason}. Set it to phasor."
        raise scenario.document.error(("plant", "model"), problem)
    end_s = math.inf if scenario.duration_s is None else scenario.duration_s
    is_number = isinstance(at_s, int | float | np.number)
    if at_s is not None and not (is_number and 0 <= at_s <= end_s and math.isfinite(at_s)):
        raise InputError(f"at_s cannot be {at_s!r}. Give a time from 0 to duration_s, {end_s:g} s.")


def _units_named(scenario: Scenario, open_at: Sequence[str]) -> Integers:
    places = {name.lower(): place for place, name in enumerate(scenario.names)}
    names = list(map(str, [open_at] if isinstance(open_at, str) else open_at or ()))
    for name in names:
        if name.lower() not in places:
            fix = suggest(name, scenario.names)
            raise InputError(f"open_at: there is no microgrid '{name}'. {fix}")
    return np.array(list(dict.fromkeys(places[name.lower()] for name in names)), np.int64)


def _open(trials: Trials, wanted: Integers, period_ns: int) -> list[str]:
    """Opens the loops of those units whose set-points are free, and returns any notes."""
    is_free = operating_point.has_free_setpoint(trials)[wanted]
    trials.open_loop(wanted[is_free])
    notes = []
    if held := [trials.system.plant.names[unit] for unit in wanted[~is_free]]:
        notes.append(f"The set-point cannot move at {listing(held)}, so there is no loop to open.")
    rates_hz = trials.side.control.controllers["timer_hz"][wanted[is_free]]
    if not np.allclose(rates_hz * period_ns, NS_PER_S):
        notes.append(
            f"An opened set-point is held for {period_ns / 1e6:g} ms, though its law sends it more "
            "often. That adds lag, so margins are too small. Give every timer_hz the value of "
            "plant.measurement_hz."
        )
    return notes


def model_here(
    trials: Trials,
    base_ns: int,
    dead_s: float,
    at_s: float,
    notes: list[str],
    check_s: float = _SHORTEST_CHECK_S,
) -> LinearModel:
    """Linearises at the start of the trials. Raises NotLinearError if the model is wrong."""
    period_map = PeriodMap(trials, base_ns, dead_s)
    jacobian = differentiate(period_map)
    checked = check(period_map, jacobian, max(check_s, _CHECK_IN_DEAD_TIMES * dead_s))
    modes = find_modes(period_map, jacobian, dead_s)
    states, outputs = jacobian.states, trials.outputs
    scales = period_map.scales[states]
    return LinearModel(
        A=jacobian.A.toarray() * scales[:, None] / scales,
        B=jacobian.B * scales[:, None],
        C=(outputs.variables[:, None] == states).astype(float),
        D=np.zeros((len(outputs.names), len(trials.inputs.names))),
        dt=period_map.period_ns / NS_PER_S,
        states=[trials.variables.name(state) for state in states],
        inputs=trials.inputs.names,
        outputs=outputs.names,
        at_s=at_s,
        error=checked.error,
        notes=[*notes, *checked.notes],
        **modes._asdict(),
    )


@without_collection()
def _linearise(system: System, at_s: float | None, opened: Integers) -> LinearModel:
    time_s = float(at_s or 0.0)
    system, base_ns, notes = periodic.with_common_period(system)
    side = ControlSide(system, max(time_s, 1.0), BuiltinPlant)
    notes += periodic.with_constant_links(side) + periodic.with_exact_sensors(side)
    now_ns = max(to_ns(time_s) - system.plant.step_ns, 0)  # before any event at that time
    try:
        run_fused(side, now_ns)
        trials = operating_point.start_trials(side, system, now_ns, base_ns)
    except PlantError as error:
        raise PlantError(side.controllers.failure() or str(error)) from None
    finally:
        side.close()
    dead_s = dead_time_s(trials.side, system)
    notes += come_to_rest(trials, base_ns, dead_s, waits=at_s is None)
    if any(trials.side.controllers.objects):
        notes.append(
            "The model takes the Python objects on the law's `self` as constants, so it lacks any "
            "slow state in them. Keep such a state in a declared field."
        )
    eased = operating_point.ease_limits(trials)
    if eased.any():
        come_to_rest(trials, base_ns, dead_s, waits=True)

    check_s = _CHECK_OF_USERS_LAW_S if system.scenario.law_sources else _SHORTEST_CHECK_S

    def attempt() -> LinearModel:
        own = operating_point.notes_on_limits(trials, eased) + _open(trials, opened, base_ns)
        return model_here(trials, base_ns, dead_s, time_s, notes + own, check_s)

    for later_s in _RETRY_AFTER_S:
        try:
            return attempt()
        except NotLinearError as error:
            trials.restart()
            trials.open_loop(opened[:0])
            try:
                come_to_rest(trials, base_ns, later_s, waits=True)
            except (NotAtRestError, PlantError):
                raise error from None
    return attempt()


def linearise(scenario: Scenario, at_s: float | None, open_at: Sequence[str]) -> LinearModel:
    """Does what `tickgrid.linearize` says."""
    _refuse_what_cannot_be_linearised(scenario, at_s)
    opened = _units_named(scenario, open_at)
    system = resolve(scenario)
    when = "after its start" if at_s is None else f"at {at_s:g} s"
    try:
        with redirect_stdout(io.StringIO()):  # or a law would print in each of many trials
            return _linearise(system, at_s, opened)
    except NotAtRestError as error:
        fix = "It may be unstable, or a law may chatter" if at_s is None else "Choose another time"
        raise TickgridError(f"The run is not at rest {when}: {error}. {fix}.") from None
    except NotLinearError as error:
        raise TickgridError(
            f"No linear model holds {when}: {error}. A law may not be smooth, or may change with "
            "time, or a unit may just touch a limit. `tickgrid sim` still tests the stability."
        ) from None
    except PlantError as error:
        raise TickgridError(
            f"The run cannot be linearised {when}, since it fails. {error}"
        ) from None
