"""A Stepper, the Gymnasium environment, a plant as an instance and a law as a class."""

import runpy
from pathlib import Path

import tickgrid
from tickgrid.gym import GridEnv

HERE = Path(__file__).parent
NOISY = {"duration_s": 3, "communication.loss": 0.1, "plant.noise.frequency_hz": 0.001}


class Integral(tickgrid.Law):
    gain: float = tickgrid.parameter(100.0, "in kW per Hz and second")

    def step(self, unit, neighbours):
        unit.setpoint_kw -= self.gain * unit.deviation_hz * unit.step_s


with tickgrid.Stepper("paper", NOISY, controlled=["mg1"]) as stepper:
    readings = stepper.reset(seed=4)
    setpoint_kw = readings.setpoint_kw[0]
    while not stepper.done:
        setpoint_kw -= 300 * (readings.frequency_hz[0] - 50) * 0.02
        readings = stepper.step({"mg1": setpoint_kw}, seconds=0.02)
    stepped = stepper.result()

env = GridEnv("paper", NOISY, controlled=["mg1", "mg2"], step_s=0.1)
env.reset(seed=1)
observation, reward, terminated, truncated, info = env.step([0.5, 0.2])

plant = runpy.run_path(HERE / "plant.py")["OneBus"](load_kw=70)
given = {"control": {"algorithm": Integral}, "duration_s": 1}
on_plant = tickgrid.simulate(HERE.parent / "bags.yaml", given, plant=plant)

result = {
    "stepper": [stepper.names, stepper.controlled, stepper.time_s, stepper.failure],
    "duration_s": stepper.scenario.duration_s,
    "readings_kw": readings.p_kw.tolist(),
    "stepped_kw": stepped.generation_kw[-1].tolist(),
    "columns": list(stepped.to_dataframe().columns[:4]),
    "gym": [observation.tolist(), reward, terminated, truncated, info],
    "on_plant_kw": on_plant.generation_kw[-1].tolist(),
}
