"""A Gymnasium environment on `tickgrid.Stepper`. It needs the extra `gym`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mg_common.errors import InputError, require_extra, suggest
from mg_scenario.resolve.units import with_defaults
from tickgrid import Readings, Run, ScenarioLike, Stepper

require_extra("gym", "gymnasium", "tickgrid.gym")

import gymnasium  # noqa: E402

__all__ = ["GridEnv"]

_LARGEST_OBSERVATION = 10.0
_REWARD_WIDTH_HZ = 0.1
_REWARD_WIDTH_PU = 0.05
# What `render` shows of each unit, by the attribute of `Readings`.
_RENDERED = {
    "frequency_hz": "frequency (Hz)",
    "p_kw": "power (kW)",
    "voltage_pu": "voltage (pu)",
    "q_kvar": "reactive power (kvar)",
}


class GridEnv(gymnasium.Env[Any, Any]):
    """An agent gives the set-points of some microgrids, and the others follow their law.

    The action has a number from −1 to 1 for each `controlled` microgrid, for `p_min_kw` to
    `p_max_kw`, and then one for each in `voltage_controlled`, for ±`max_voltage_offset_pu`.

    The observation has each controlled microgrid's Δf in Hz, and then each one's power over its
    rating. For those in `voltage_controlled` there follow each one's ΔV from 1 pu, and then each
    one's reactive power over its rating in kVA. `stepper.readings` has every microgrid's
    `Readings`.

    An episode is terminated if the run fails, and truncated at `duration_s`. After `copy.deepcopy`
    or `pickle`, the copy goes on bit for bit as the original does.

    Args:
        scenario, overrides, controlled, voltage_controlled: as for `Stepper`.
        step_s: the time between two actions. By default, the period of the measurements.
        reward: a function of the `Readings` after a step. The default is exp(−mean(Δf/0.1 Hz)²)
            over all microgrids, times exp(−mean(ΔV/0.05 pu)²) if any is in `voltage_controlled`.
            It is positive, so that ending an episode early never pays.
        render_mode: "rgb_array" plots the episode so far, and "ansi" tabulates the last readings.

    Example:
        >>> from tickgrid.gym import GridEnv
        >>> env = GridEnv("paper", controlled=["mg1"])
        >>> observation, info = env.reset(seed=1)
        >>> observation, reward, terminated, truncated, info = env.step([0.5])
        >>> observation.shape, reward > 0.9
        ((2,), True)
    """

    metadata = {"render_modes": ["rgb_array", "ansi"]}  # noqa: RUF012 (Gymnasium's own attribute)

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        overrides: Mapping[str, Any] | None = None,
        *,
        controlled: Sequence[str] | None = None,
        step_s: float | None = None,
        reward: Callable[[Readings], float] | None = None,
        voltage_controlled: Sequence[str] = (),
        render_mode: str | None = None,
    ) -> None:
        modes = self.metadata["render_modes"]
        if render_mode is not None and render_mode not in modes:
            fix = suggest(str(render_mode), modes)
            raise InputError(f"render_mode cannot be '{render_mode}'. {fix}")
        self.render_mode = render_mode
        self.stepper = stepper = Stepper(
            scenario, overrides, controlled=controlled, voltage_controlled=voltage_controlled
        )
        self._step_s = step_s
        self._reward = reward or self._closeness_to_nominal
        self._power_columns = [stepper.names.index(x) for x in stepper.controlled]
        self._offset_columns = [stepper.names.index(x) for x in stepper.voltage_controlled]
        count = len(self._power_columns) + len(self._offset_columns)
        most = _LARGEST_OBSERVATION
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (count,), np.float32)
        self.observation_space = gymnasium.spaces.Box(-most, most, (2 * count,), np.float32)
        steps_per_s = 1 / step_s if step_s else stepper.scenario.plant.measurement_hz
        self.metadata = self.metadata | {"render_fps": steps_per_s}
        self._begin_episode()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Starts a new episode, and returns its first observation and info.

        Each episode draws a new seed for the scenario, from a generator that `seed` starts.
        `options={"overrides": {...}}` changes the scenario for this episode alone, on top of the
        constructor's overrides. Actions and observations are scaled by the episode's own ratings.
        """
        options = options or {}
        for key in options:
            if key != "overrides":
                raise InputError(
                    f"options: there is no option '{key}'. Give a scenario's keys under "
                    "`overrides`, as in options={'overrides': {'duration_s': 5}}."
                )
        super().reset(seed=seed)
        self.stepper.reset(int(self.np_random.integers(2**62)), options.get("overrides"))
        self._begin_episode()
        return self._observed(self.stepper.readings)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        stepper = self.stepper
        if np.shape(action) != self._middle.shape:
            raise InputError(f"An action must have {len(self._middle)} numbers, from −1 to 1.")
        commands = (self._middle + self._half_range * action).tolist()
        count = len(self._power_columns)
        setpoints_kw = dict(zip(stepper.controlled, commands[:count], strict=True))
        offsets_pu = dict(zip(stepper.voltage_controlled, commands[count:], strict=True))
        readings = stepper.step(setpoints_kw, self._step_s, voltage_offsets_pu=offsets_pu)
        if self.render_mode == "rgb_array":
            self._history.append((stepper.time_s, readings))
        observation, info = self._observed(readings)
        failed = bool(stepper.failure)
        return observation, float(self._reward(readings)), failed, stepper.done and not failed, info

    def render(self) -> Any:
        """Returns a picture of the episode so far, a table as text, or None, by `render_mode`."""
        if self.render_mode == "ansi":
            return self._as_text()
        return self._as_pixels() if self.render_mode else None

    def result(self) -> Run:
        """Ends the episode, and returns it as a `Run`, which `summarize` takes."""
        return self.stepper.result()

    def close(self) -> None:
        self.stepper.close()

    def _begin_episode(self) -> None:
        """Takes the scales of the action and the observation from the episode's scenario."""
        scenario = self.stepper.scenario
        by_power, by_offset = (
            [with_defaults(scenario.microgrids[column], scenario.plant) for column in columns]
            for columns in (self._power_columns, self._offset_columns)
        )
        ranges = [(x.p_min_kw, x.p_max_kw) for x in by_power]
        ranges += [(-x.max_voltage_offset_pu, x.max_voltage_offset_pu) for x in by_offset]
        low, high = np.reshape(ranges, (-1, 2)).T
        self._middle, self._half_range = (high + low) / 2, (high - low) / 2  # in kW, and then in pu
        self._rating_kw = np.array([x.rating_kw for x in by_power])
        self._rating_kva = np.array([x.rating_kva for x in by_offset])
        self._nominal_hz = scenario.plant.frequency_hz
        self._history = [(0.0, self.stepper.readings)]

    def _observed(self, readings: Any) -> tuple[Any, dict[str, Any]]:
        parts = [
            readings.frequency_hz[self._power_columns] - self._nominal_hz,
            readings.p_kw[self._power_columns] / self._rating_kw,
        ]
        if columns := self._offset_columns:
            parts += [readings.voltage_pu[columns] - 1, readings.q_kvar[columns] / self._rating_kva]
        values = np.concatenate(parts)
        bounded = np.minimum(np.maximum(values, -_LARGEST_OBSERVATION), _LARGEST_OBSERVATION)
        return bounded.astype(np.float32), {"time_s": self.stepper.time_s}

    def _closeness_to_nominal(self, readings: Any) -> float:
        errors = (readings.frequency_hz - self._nominal_hz) / _REWARD_WIDTH_HZ
        squares = errors @ errors
        if self._offset_columns:
            errors = (readings.voltage_pu - 1) / _REWARD_WIDTH_PU
            squares += errors @ errors
        return float(np.exp(-squares / len(errors)))

    def _as_text(self) -> str:
        readings = self.stepper.readings
        rows = [[f"at {self.stepper.time_s:g} s", *_RENDERED.values()]]
        for column, name in enumerate(self.stepper.names):
            rows.append([name, *(f"{getattr(readings, key)[column]:.3f}" for key in _RENDERED)])
        widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)

    def _as_pixels(self) -> Any:
        from mg_analysis.report.figures.episode import episode_pixels  # Matplotlib is slow

        time_s, history = zip(*self._history, strict=True)
        signals = {label: [getattr(x, key) for x in history] for key, label in _RENDERED.items()}
        return episode_pixels(time_s, signals, self.stepper.scenario)


gymnasium.register("Tickgrid-v0", entry_point="tickgrid.gym:GridEnv")
