"""The signals that a run exports, and their form as the named columns of one table."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mg_analysis.signals.heard import as_heard
from mg_analysis.signals.run import Run
from mg_common import wire
from mg_common.arrays import Floats

# Attributes of a run that have a column for each unit, with their units of measure.
_SIGNALS = {
    "frequency_hz": "Hz",
    "dc_voltage_v": "V",
    "generation_kw": "kW",
    "optimal_kw": "kW",
    "marginal_cost": "per MWh",
    "lambda_pu": "pu",
    "reactive_kvar": "kvar",
    "ac_power_kw": "kW",
    "loading": "pu",
    "soc": "pu",
    "island": "",
    "current_pu": "pu",
    "emf_pu": "pu",
    "emf_kvar": "kvar",
    "voltage_offset_pu": "pu",
    "reactive_share": "pu",
    "device_command_kw": "kW",
}
LINK_FIELDS = ("time_s", "from", "to", "age_ms", "deadline_ms", "state")
EVENT_FIELDS = ("time_s", "type", "microgrid", "peer", "bus", "kw", "cause")


class Signal(NamedTuple):
    name: str
    unit_of_measure: str
    values: Floats  # by instant, and then by unit, bus or branch unless it is of the whole grid


def signals_of(run: Run) -> Iterator[Signal]:
    """Yields the time and the signals of the whole grid and of the units, if the run has them."""
    yield Signal("time_s", "s", run.time_s)
    yield Signal("demand_kw", "kW", run.demand_kw)
    if run.plant.reports_losses:
        yield Signal("loss_kw", "kW", run.loss_kw)
    for name, unit_of_measure in _SIGNALS.items():
        lacks_costs = name == "marginal_cost" and not run.objective.has_costs
        if not lacks_costs and (values := getattr(run, name)) is not None:
            yield Signal(name, unit_of_measure, as_heard(run, values))
    yield Signal("unserved_kw", "kW", run.unserved_kw)


def link_histories(run: Run) -> Iterator[tuple[Any, ...]]:
    """Yields each link's `LINK_FIELDS`. All but its two ends are arrays over its control cycles."""
    for link, states in run.links.items():
        names = np.array([wire.LINK_STATE_NAMES.get(x, "") for x in states["state"].tolist()])
        yield wire.stamps_s(states), *link, states["age_ms"], states["deadline_ms"], names


def event_rows(run: Run) -> list[tuple[Any, ...]]:
    return [tuple(getattr(event, field) for field in EVENT_FIELDS) for event in run.events]


def signal_columns(run: Run) -> dict[str, Floats]:
    """Returns the columns of signals.csv by heading, without those that the run lacks."""
    columns = {}
    for signal, _, values in signals_of(run):
        if values.ndim == 1:
            columns[signal] = values
            continue
        for name, column in zip(run.names, values.T, strict=True):
            has_no_dc_bus = signal == "dc_voltage_v" and not np.nan_to_num(column).any()
            has_no_battery = signal == "soc" and np.isnan(column).all()
            if not (has_no_dc_bus or has_no_battery):
                columns[f"{name}_{signal}"] = column
    for field, values in run.law_state.items():
        for column, name in enumerate(run.names):
            label = f"{name}_{field}"
            while label in columns:  # as when a law has a field named `loading`
                label += "_law"
            if values.ndim == 2:
                columns[label] = values[:, column]
            else:
                columns |= {f"{label}[{place}]": x for place, x in enumerate(values[:, column].T)}
    return columns
