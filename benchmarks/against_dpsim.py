"""Both plant models beside DPsim, on one system that is built in each tool from the same numbers.

Three synchronous machines with governors stand on a ring of three lines, and take a load step.
The machines are of sixth order, with a constant field voltage, and the loads are resistances.
Each machine starts by supplying the load of its own bus at 1 pu, so DPsim needs no power flow.
"""

import math
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any

import dpsimpy
import numpy as np
from timing import describe_machine

import tickgrid
from mg_scenario.resolve.system import System, resolve
from mg_scenario.schema.scenario import Scenario
from mg_sim.simulator import run_simulation

ROUNDS = 11
DURATION_S = 10
NOMINAL_HZ = 50
VOLTS = 400
RATING_KW = {"north": 500, "east": 300, "west": 200}  # and kVA
LOAD_KW = {"north": 250, "east": 180, "west": 80}
LINES = [("north", "east"), ("east", "west"), ("west", "north")]
LINE_R_OHM, LINE_X_OHM = 0.01, 0.03
STEP_BUS, STEP_KW, STEP_AT_S = "west", 100, 1
INERTIA_S = 3
DROOP = 0.04
GOVERNOR_S = 0.3
XD, XD_TRANSIENT = 1.2, 0.25
XQ, XQ_TRANSIENT = 1.0, 0.4
X_SUBTRANSIENT = 0.17
TD_TRANSIENT_S, TD_SUBTRANSIENT_S = 2, 0.04
TQ_TRANSIENT_S, TQ_SUBTRANSIENT_S = 0.2, 0.02

# Our model, and DPsim's domain and time step. The dq model splits its 1 ms into 8 steps.
PAIRS = [("phasor", "SP", 1e-3), ("detailed", "DP", 125e-6)]


def our_scenario(model: str) -> Scenario:
    machines = [
        {
            "name": bus,
            "bus": bus,
            "source": "machine",
            "cost": {"a": 1, "b": 1},
            "p_max_kw": rating_kw,
            "rating_kva": rating_kw,
            "start_kw": LOAD_KW[bus],
            "voltage_pu": 1,
            "voltage_regulator": False,
            "inertia_kw_s_per_hz": 2 * INERTIA_S * rating_kw / NOMINAL_HZ,
            "droop_kw_per_hz": rating_kw / (DROOP * NOMINAL_HZ),
            "governor_s": GOVERNOR_S,
            "xd_pu": XD,
            "xq_pu": XQ,
            "xd_transient_pu": XD_TRANSIENT,
            "xq_transient_pu": XQ_TRANSIENT,
            "x_subtransient_pu": X_SUBTRANSIENT,
            "field_s": TD_TRANSIENT_S,
            "q_transient_s": TQ_TRANSIENT_S,
            "d_subtransient_s": TD_SUBTRANSIENT_S,
            "q_subtransient_s": TQ_SUBTRANSIENT_S,
        }
        for bus, rating_kw in RATING_KW.items()
    ]
    buses = [{"name": bus, "kv": VOLTS / 1000, "load_kw": kw} for bus, kw in LOAD_KW.items()]
    lines = [{"between": ends, "r_ohm": LINE_R_OHM, "x_ohm": LINE_X_OHM} for ends in LINES]
    return tickgrid.load_scenario(
        {
            "duration_s": DURATION_S,
            "plant": {"model": model, "frequency_hz": NOMINAL_HZ, "impedance_share": 1},
            "control": {"algorithm": "droop"},
            "network": {"buses": buses, "lines": lines},
            "microgrids": machines,
            "events": [{"at_s": STEP_AT_S, "type": "load_step", "bus": STEP_BUS, "kw": STEP_KW}],
        }
    )


def their_machine(models: Any, bus: str) -> Any:
    machine = models.SynchronGenerator6aOrderVBR(f"machine_{bus}")
    machine.set_operational_parameters_per_unit(
        nom_power=RATING_KW[bus] * 1000,
        nom_voltage=VOLTS,
        nom_frequency=NOMINAL_HZ,
        H=INERTIA_S,
        Ld=XD,
        Lq=XQ,
        L0=0.1,  # unused in a balanced grid
        Ld_t=XD_TRANSIENT,
        Lq_t=XQ_TRANSIENT,
        Ld_s=X_SUBTRANSIENT,
        Lq_s=X_SUBTRANSIENT,
        Td0_t=TD_TRANSIENT_S,
        Tq0_t=TQ_TRANSIENT_S,
        Td0_s=TD_SUBTRANSIENT_S,
        Tq0_s=TQ_SUBTRANSIENT_S,
        Taa=0,
    )
    machine.set_initial_values(LOAD_KW[bus] * 1000, LOAD_KW[bus] * 1000, VOLTS)
    # T3 = Tc and T4 = T5 cancel two of the governor's three lags.
    start_pu = LOAD_KW[bus] / RATING_KW[bus]
    machine.add_governor(
        T3=1, Tc=1, T4=1, T5=1, Ts=GOVERNOR_S, R=DROOP, Pmin=0, Pmax=1.1, OmRef=1, TmRef=start_pu
    )
    return machine


def their_simulation(domain: str, step_s: float) -> Any:
    package = getattr(dpsimpy, domain.lower())
    ground = package.SimNode.gnd
    nodes = {bus: package.SimNode(bus) for bus in RATING_KW}
    parts = []
    for bus, node in nodes.items():
        node.set_initial_voltage(complex(VOLTS))
        machine = their_machine(package.ph1, bus)
        machine.connect([node])
        load = package.ph1.Resistor(f"load_{bus}")
        load.set_parameters(VOLTS**2 / (LOAD_KW[bus] * 1000))
        load.connect([node, ground])
        parts += [machine, load]
    for one, other in LINES:
        line = package.ph1.PiLine(f"line_{one}_{other}")
        line.set_parameters(LINE_R_OHM, LINE_X_OHM / (math.tau * NOMINAL_HZ))
        line.connect([nodes[one], nodes[other]])
        parts.append(line)
    switch = package.ph1.Switch("load_step")
    switch.set_parameters(1e9, VOLTS**2 / (STEP_KW * 1000), False)  # ohms when open, and closed
    switch.connect([nodes[STEP_BUS], ground])

    simulation = dpsimpy.Simulation(domain)
    simulation.set_system(
        dpsimpy.SystemTopology(NOMINAL_HZ, list(nodes.values()), [*parts, switch])
    )
    simulation.set_domain(getattr(dpsimpy.Domain, domain))
    simulation.set_time_step(step_s)
    simulation.set_final_time(DURATION_S)
    simulation.do_system_matrix_recomputation(True)  # which these machines need
    simulation.add_event(dpsimpy.event.SwitchEvent(STEP_AT_S, switch, True))
    return simulation


def their_frequency_hz(domain: str, step_s: float, times_s: np.ndarray) -> np.ndarray:
    """The machines' frequencies in DPsim, by time and by machine."""
    simulation = their_simulation(domain, step_s)
    logger = dpsimpy.Logger(f"speeds_{domain}")
    for bus in RATING_KW:
        logger.log_attribute(bus, simulation.get_idobj_attr(f"machine_{bus}", "w_r"))
    simulation.add_logger(logger)
    simulation.run()
    path = Path(dpsimpy.Logger.get_log_dir(), f"speeds_{domain}.csv")
    log = np.genfromtxt(path, delimiter=",", names=True)
    speeds_pu = [np.interp(times_s, log["time"], log[bus]) for bus in RATING_KW]
    return NOMINAL_HZ * np.column_stack(speeds_pu)


def their_time_s(domain: str, step_s: float) -> float:
    """How long DPsim's time steps take, with nothing logged or recorded."""
    simulation = their_simulation(domain, step_s)
    simulation.start()  # initialises the solver, so that `run` does not
    started_s = time.perf_counter()
    simulation.run()
    return time.perf_counter() - started_s


def our_time_s(system: System) -> float:
    """How long our time steps take, with the solver's set-up, the controllers and the recording."""
    started_s = time.perf_counter()
    run_simulation(system, tests_stability=False)
    return time.perf_counter() - started_s


@contextmanager
def console_silenced() -> Iterator[None]:
    """Discards the lines that DPsim's C++ prints in every run, whatever its log level."""
    sys.stdout.flush()
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    with open(os.devnull, "w") as nowhere:
        for descriptor in saved:
            os.dup2(nowhere.fileno(), descriptor)
    try:
        yield
    finally:
        for descriptor, copy in saved.items():
            os.dup2(copy, descriptor)
            os.close(copy)


def compare(model: str, domain: str, step_s: float) -> None:
    scenario = our_scenario(model)
    system = resolve(scenario)  # the power flow, and the dq model's small-signal analysis
    run = tickgrid.simulate(scenario)  # which also warms up
    ours_hz = run.frequency_hz
    with console_silenced():
        theirs_hz = their_frequency_hz(domain, step_s, run.time_s)
        rounds = [(our_time_s(system), their_time_s(domain, step_s)) for _ in range(ROUNDS)]
    ours_s, theirs_s = map(median, zip(*rounds, strict=True))
    print(f"{model} against {domain}, at {step_s * 1e6:.0f} µs: ratio {theirs_s / ours_s:.1f}")
    for tool, wall_s, hz in (("Tickgrid", ours_s, ours_hz), ("DPsim", theirs_s, theirs_hz)):
        print(
            f"  {tool}: {DURATION_S / wall_s:.1f} times real time; "
            f"nadir {hz.min():.4f} Hz, final {hz[-1].mean():.4f} Hz"
        )
    print(f"  the machines' frequencies differ by at most {abs(ours_hz - theirs_hz).max():.4f} Hz")


def main() -> None:
    describe_machine()
    with tempfile.TemporaryDirectory() as folder:
        dpsimpy.Logger.set_log_dir(folder)
        for model, domain, step_s in PAIRS:
            compare(model, domain, step_s)


if __name__ == "__main__":
    main()
