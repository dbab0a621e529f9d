"""The two loops that move a simulation through time. On the built-in plant they give one result."""

from mg_plant.backend import NO_ARRIVALS
from mg_plant.builtin.plant import BuiltinPlant
from mg_plant.builtin.state import REACHED
from mg_sim import engine
from mg_sim.control_side import ControlSide


def run_cosimulation(side: ControlSide, end_ns: int) -> None:
    """Advances any kind of plant and the controllers alternately to `end_ns`, in a Python loop.

    With an outside plant, the controllers run on until that plant next exchanges readings and
    set-points with them. With the built-in plant they run one instant at a time, since it may
    collapse at any step and no control cycle may run after that.
    """
    plant = side.plant
    timer_ns = side.schedule.timers["time_ns"]
    is_built_in = isinstance(plant, BuiltinPlant)
    arrivals = NO_ARRIVALS
    while (now_ns := int(timer_ns[0])) <= end_ns:
        plant.advance(now_ns, arrivals)
        until_ns = now_ns if is_built_in else min(plant.quiet_until_ns(now_ns), end_ns)
        arrivals = side.run_cycles_until(until_ns)
    plant.advance(end_ns, arrivals)


def run_fused(side: ControlSide, end_ns: int) -> None:
    """Advances the built-in plant and the controllers to `end_ns` in one compiled loop.

    This is the fast path, which comes back to Python only for events.
    """
    plant = side.plant
    assert isinstance(plant, BuiltinPlant)
    while True:
        reason = engine.run_until(plant.model, side.control, side.schedule, side.buffers, end_ns)
        if reason == REACHED:
            return
        plant.handle(reason)
