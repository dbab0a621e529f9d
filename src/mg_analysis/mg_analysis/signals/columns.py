"""A run's signals as the named columns of one table."""

import numpy as np

from mg_analysis.signals.heard import as_heard
from mg_analysis.signals.run import Run
from mg_common.arrays import Floats

# Attributes of a run that have a column for each unit.
_SIGNALS = (
    "frequency_hz",
    "dc_voltage_v",
    "generation_kw",
    "optimal_kw",
    "marginal_cost",
    "lambda_pu",
    "reactive_kvar",
    "ac_power_kw",
    "loading",
    "soc",
    "island",
    "current_pu",
    "emf_pu",
    "emf_kvar",
    "voltage_offset_pu",
    "reactive_share",
    "device_command_kw",
)


def signal_columns(run: Run) -> dict[str, Floats]:
    """Returns the columns of signals.csv by heading, without those that the run lacks."""
    columns = {"time_s": run.time_s, "demand_kw": run.demand_kw, "loss_kw": run.loss_kw}
    if not run.plant.reports_losses:
        del columns["loss_kw"]
    for signal in _SIGNALS:
        if (values := getattr(run, signal)) is None:
            continue
        if signal == "marginal_cost" and not run.objective.has_costs:
            continue
        for name, column in zip(run.names, as_heard(run, values).T, strict=True):
            has_no_dc_bus = signal == "dc_voltage_v" and not np.nan_to_num(column).any()
            has_no_battery = signal == "soc" and np.isnan(column).all()
            if not (has_no_dc_bus or has_no_battery):
                columns[f"{name}_{signal}"] = column
    columns["unserved_kw"] = run.unserved_kw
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
