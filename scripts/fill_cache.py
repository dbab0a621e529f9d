"""Compiles the shipped scenarios' kernels, or each worker of the tests would compile them too."""

from mg_analysis.scenarios import load_scenario
from mg_bringup import graph
from mg_scenario.resolve.system import resolve
from mg_sim import simulator

for name in ("paper", "island", "load_shedding", "four_inverters"):
    system = resolve(load_scenario(name))
    simulator.compile_kernels(system)
    graph.compile_kernels(system)
