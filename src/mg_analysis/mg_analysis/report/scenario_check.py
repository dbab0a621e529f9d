"""The pre-run analysis that `tickgrid check` prints: optimum, gains and convergence bounds."""

from collections.abc import Iterator
from dataclasses import asdict, fields, replace
from itertools import groupby
from typing import Any

import numpy as np

from mg_analysis.metrics.congestion import (
    NO_CONGESTION_RELIEF,
    dispatch_in_words,
    overloaded_in_words,
)
from mg_analysis.metrics.notes import PHASOR_NOTE, modelling_notes, unseen_in_traces
from mg_analysis.numbers import cell
from mg_analysis.report.statements import Statement
from mg_analysis.report.tables import Table
from mg_common.channels import FREQUENCY, VOLTAGE
from mg_common.errors import listing
from mg_common.events import (
    GENERATOR_OFF,
    GENERATOR_ON,
    LINE_OPEN,
    LOAD_SHED,
    LOAD_STEP,
    P_MAX,
    P_MIN,
    Target,
)
from mg_control.design.objectives import ECONOMIC
from mg_control.runtime.loading.declaration import Declaration, Laws
from mg_control.theorem import Certificate, certify, is_about
from mg_plant.backend import Listener
from mg_plant.builtin.plant import BuiltinPlant
from mg_plant.builtin.protection.power_meter import step_power_meters
from mg_plant.builtin.protection.relays import step_relays
from mg_plant.config import RelayConfig
from mg_scenario.document import dotted
from mg_scenario.resolve.costs import at_charge, charge_gains, given_problem
from mg_scenario.resolve.description import Description
from mg_scenario.resolve.relays import too_slow_to_act
from mg_scenario.resolve.start import within_ratings
from mg_scenario.resolve.system import System
from mg_scenario.resolve.units import battery_values
from mg_scenario.schema.roles import LAW_KEYS

Analysis = dict[str, Any]

_MOST_COLUMNS = 6


def _stages(system: System) -> list[Analysis]:
    """Returns the dispatch at one λ at the start, and after each load, generator or limit event.

    Each uses the network losses of the start, since later losses are known only from a run.
    """
    names = system.scenario.names
    start = system.start
    demand_kw = float(start.demand_kw.sum())
    local_kw = start.local_kw.copy()
    online = np.ones(len(names), bool)
    cost = given_problem(system.scenario).cost
    has_costs = system.scenario.objective.has_costs
    soc = battery_values(system.scenario, "soc")
    charged = at_charge(start.problem, charge_gains(system.scenario), soc)
    set_kw = {P_MIN: np.full(len(names), -np.inf), P_MAX: np.full(len(names), np.inf)}

    def stage(start_s: float) -> Analysis:
        problem = within_ratings(charged, system.plant.units, local_kw)
        low_kw, high_kw = (x.clip(problem.p_min_kw, problem.p_max_kw) for x in set_kw.values())
        problem = replace(problem, p_min_kw=low_kw, p_max_kw=high_kw).with_online(online)
        optimum = problem.solve(demand_kw + start.loss_kw)
        lossless_kw = problem.solve(demand_kw).p_kw
        return {
            "start_s": start_s,
            "demand_kw": round(demand_kw, 6),
            "shortfall_kw": round(demand_kw + start.loss_kw - float(optimum.p_kw.sum()), 3) + 0.0,
            "optimal_kw": dict(zip(names, optimum.p_kw.round(6).tolist(), strict=True)),
            "marginal_cost": optimum.marginal_cost if has_costs else None,
            "cost": float(cost(optimum.p_kw)[online].sum()) if has_costs else None,
            "cost_without_losses": float(cost(lossless_kw)[online].sum()) if has_costs else None,
        }

    stages = [stage(0.0)]
    switchings = (LOAD_STEP, GENERATOR_OFF, GENERATOR_ON)
    changes = [x for x in system.plant.events if x.type in switchings or x.sets_limit]
    for time_s, events in groupby(changes, lambda event: event.time_s):
        for event in events:
            if event.sets_limit:
                set_kw[event.peer][names.index(event.microgrid)] = event.kw
                continue
            demand_kw += event.kw
            if event.type != LOAD_STEP:
                online[names.index(event.microgrid)] = event.type == GENERATOR_ON
            elif event.microgrid:
                local_kw[names.index(event.microgrid)] += event.kw
        stages.append(stage(time_s))
    return stages


def theorem_facts(system: System) -> Analysis:
    scenario = system.scenario
    if not is_about(scenario.law):
        unknown = dict.fromkeys(field.name for field in fields(Certificate))
        return unknown | {"gaps": ["it is only about the paper's laws"], "covered": False}
    facts = asdict(certify(system.tuning, scenario.law, system.gains))
    if any(event.kind.ended_by for event in system.plant.events):
        facts["gaps"].append("it has false data or a sensor fault")
    elif any(event.kind.target is not Target.LOAD for event in system.plant.events):
        facts["gaps"].append("its events change the links, the lines or the set of generators")
    if any(microgrid.kind.limits for microgrid in scenario.microgrids):
        facts["gaps"].append("its units' limits move")
    if not scenario.plant.kind.built_from_scenario:
        facts["gaps"].append("its plant is an outside one")
    if any(link.weight or link.sender for link in scenario.communication.links):
        facts["gaps"].append("its links are weighted or one-way")
    if scenario.objective.charge_gain:
        facts["gaps"].append("its costs move with the batteries' charge")
    if any(microgrid.nominal_values for microgrid in scenario.microgrids):
        facts["gaps"].append("its controllers have nominal values in place of the plant's")
    if scenario.has_relays:
        facts["gaps"].append("its relays may change the grid")
    if scenario.controls_voltage:
        facts["gaps"].append("its voltage control moves the loads and the losses")
    if scenario.profile:
        facts["gaps"].append("its demand never stands still")
    if scenario.communication.follows_traces:
        facts["gaps"].append("a trace's delays may be longer than those counted here")
    if scenario.communication.delay_scale > 1:
        facts["gaps"].append("delay_scale makes the real delays longer than those counted here")
    return facts | {"covered": not facts["gaps"]}


def _at_the_start(system: System) -> Iterator[str]:
    """Yields warnings on overloaded branches, and on relays that pick up, before any event."""
    config = system.plant
    has_limits = config.network.ratings or config.relays
    if not (system.scenario.plant.kind.built_from_scenario and has_limits):
        return
    plant = BuiltinPlant(replace(config, events=[]), Listener())
    names = [branch.name for branch in Description.of(system.scenario).rated_branches]
    loading = np.sqrt(plant.model.rated_branches["squared_loading"]["now"])
    if over := overloaded_in_words(names, loading):
        given = any(microgrid.start_kw is not None for microgrid in system.scenario.microgrids)
        own = f"{dispatch_in_words(system.scenario.objective)} itself"
        dispatch = "the dispatch of start_kw" if given else own
        yield f"At the start {dispatch} overloads {over}. {NO_CONGESTION_RELIEF}"
    if len(plant.model.power_meters):
        step_power_meters(plant.model)
    step_relays(plant.model)
    if picked_up := [
        config.relays[i].name for i in np.flatnonzero(plant.model.relays["timed_steps"])
    ]:
        yield f"These relays pick up at the start: {listing(picked_up)}. Check their thresholds."


def _relay(relay: RelayConfig) -> Analysis:
    action = relay.action
    if action.type == LOAD_SHED:
        does = f"shed {relay.share * 100:g}% at {action.place}"
    else:
        does = (
            f"open {action.place}" if action.kind.target is Target.LINE else f"trip {action.place}"
        )
    keys = ("name", "quantity", "below", "above", "for_s")
    return {key: getattr(relay, key) for key in keys} | {
        "action": does,
        "restore_s": relay.restore_s,
    }


def _gains_by_unit(system: System, role: str) -> Analysis:
    return {
        name: {key: float(column[index]) for key, column in system.gains_by_role[role].items()}
        for index, name in enumerate(system.scenario.names)
    }


def _voltage_law(system: System) -> Analysis | None:
    if (law := system.scenario.laws.get(VOLTAGE)) is None:
        return None
    gains = _gains_by_unit(system, VOLTAGE)
    return {"algorithm": law.name, "message": law.carriers, "gains": gains}


def pre_run_analysis(system: System) -> Analysis:
    scenario = system.scenario
    stages = _stages(system)
    warnings = [
        f"From {stage['start_s']:g} s demand is {abs(stage['shortfall_kw']):,.1f} kW "
        f"{'above capacity' if stage['shortfall_kw'] > 0 else 'below minimum generation'}."
        for stage in stages
        if stage["shortfall_kw"]
    ]
    warnings += [*_at_the_start(system), *unseen_in_traces(scenario), *too_slow_to_act(scenario)]
    warnings += Description.from_text(system.plant.description).warnings
    if unused := len(scenario.events) - len(scenario.events_in_run):
        warnings.append(f"{unused} of the events come after the run has ended.")
    limits_move = any(microgrid.kind.limits for microgrid in scenario.microgrids)
    if limits_move or any(event.type == LINE_OPEN for event in scenario.events):
        warnings.append(
            "These optima are for one island, with the available PV power and the state of charge "
            "of the start."
        )
    return {
        "algorithm": scenario.law_name,
        "objective": scenario.objective.name,
        "message": scenario.law.carriers,
        "loss_kw": round(system.start.loss_kw, 6) + 0.0,
        "stages": stages,
        "steps": _gains_by_unit(system, FREQUENCY),
        "voltage": _voltage_law(system),
        "relays": list(map(_relay, system.plant.relays)),
        "theorem": theorem_facts(system),
        "notes": [
            note for note in modelling_notes(scenario, scenario.plant.kind) if note != PHASOR_NOTE
        ],
        "warnings": warnings,
    }


def _optimum_table(stages: list[Analysis], objective: str) -> Table:
    rows = [["demand (kW)", *(cell(x["demand_kw"], ",.2f") for x in stages)]]
    if stages[0]["cost"] is not None:
        rows += [
            ["incremental cost λ (per MWh)", *(cell(x["marginal_cost"]) for x in stages)],
            ["cost per hour", *(cell(x["cost"], ",.8g") for x in stages)],
            ["cost without losses", *(cell(x["cost_without_losses"], ",.8g") for x in stages)],
        ]
    for name in stages[0]["optimal_kw"]:
        rows.append([name, *(cell(x["optimal_kw"][name], ",.2f") for x in stages)])
    header = ["from", *(f"{stage['start_s']:g} s" for stage in stages)]
    if objective != ECONOMIC.name:
        legend = f"The built-in laws that exchange λ reach this, under the objective {objective}."
        return Table("Dispatch at one λ (kW)", header, rows, legend=legend)
    legend = (
        "The controllers should reach this least-cost optimum, which is solved centrally with the "
        "losses of the start. Every unit that is not at a limit runs at the incremental cost λ."
    )
    return Table("Economic dispatch (kW)", header, rows, legend=legend)


def _gains_table(gains: Analysis, law: Declaration, role: str) -> Table:
    keys = list(next(iter(gains.values())))
    rows = [[name, *(cell(own[key], ".4g") for key in keys)] for name, own in gains.items()]
    title = f"Gains of the {'voltage' if role == VOLTAGE else 'control'} law {law.name}"
    meanings = [f"{key}: {x.description}." for key, x in law.parameters.items() if x.description]
    legend = " ".join([*meanings, f"The key {dotted(LAW_KEYS[role].gains)} sets them."])
    return Table(title, ["unit", *keys], rows if keys else [], legend=legend)


def _message_table(message: dict[str, str], sender: str) -> Table:
    is_long = any(field.startswith("values[") for field in message.values())
    header = [
        "the law's variable",
        f"field of the ROS message {'NamedValues' if is_long else 'Mu'}",
    ]
    rows = list(map(list, message.items()))
    return Table(f"What each {sender} sends to its neighbours", header, rows, numeric=False)


def _relay_table(relays: list[Analysis]) -> Table:
    header = ["relay", "watches", "below", "above", "for (s)", "action", "restores after (s)"]
    rows = [list(map(cell, relay.values())) for relay in relays]
    return Table("Relays, with those of the presets", header, rows, numeric=False)


def _theorem_table(theorem: Analysis) -> Table:
    constants = {
        "ζ, from the costs and the communication network": "zeta",
        "κ, from the step sizes σ (must exceed 1/(2ζ))": "kappa",
        "χ, all controllers' iterations in the longest delay": "chi_of_delay",
        "χ, with the wait for a control cycle too": "chi",
        "upper bound on the gain η, at that χ": "eta_bound",
        "largest certified delay (ms)": "max_delay_ms",
    }
    rows = [[label, cell(theorem[key], missing="none")] for label, key in constants.items()]
    return Table(
        "The paper's convergence theorem",
        ["quantity", "value"],
        rows if theorem["zeta"] is not None else [],
        legend="The conditions are sufficient, not necessary: a run can hold without them.",
    )


def analysis_tables(found: Analysis, laws: Laws) -> list[Table]:
    of_voltage = []
    if voltage := found["voltage"]:
        of_voltage.append(_gains_table(voltage["gains"], laws[VOLTAGE], VOLTAGE))
        of_voltage.append(_message_table(voltage["message"], "voltage law"))
    return [
        _optimum_table(found["stages"][:_MOST_COLUMNS], found["objective"]),
        _gains_table(found["steps"], laws[FREQUENCY], FREQUENCY),
        _message_table(found["message"], "controller"),
        *of_voltage,
        _relay_table(found["relays"]),
        _theorem_table(found["theorem"]),
    ]


def theorem_statement(theorem: Analysis) -> Statement:
    if theorem["covered"]:
        return Statement(True, "The convergence theorem covers this scenario.")
    reasons = "; ".join(theorem["gaps"])
    return Statement(None, f"The convergence theorem does not cover this scenario: {reasons}.")
