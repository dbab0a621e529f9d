"""A Gymnasium environment on `tickgrid.Stepper`. It needs the extra `gym`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mg_common.errors import InputError, require_extra
from mg_scenario.resolve.units import rating_kw
from tickgrid import Readings, Run, ScenarioLike, Stepper

require_extra("gym", "gymnasium", "tickgrid.gym")

import gymnasium  # noqa: E402

__all__ = ["GridEnv"]

_LARGEST_OBSERVATION = 10.0
_REWARD_WIDTH_HZ = 0.1


class GridEnv(gymnasium.Env[Any, Any]):
    """An agent gives the set-points of some microgrids, and the others follow their law.

    The action has a number from −1 to 1 for each controlled microgrid, for `p_min_kw` to
    `p_max_kw`. The observation has each controlled microgrid's Δf in Hz, and then each one's power
    over its rating. An episode is terminated if the run fails, and truncated at `duration_s`.
    `stepper.readings` has every microgrid's `Readings`.

    Args:
        scenario, overrides, controlled: as for `Stepper`.
        step_s: the time between two actions. By default, the period of the measurements.
        reward: a function of the `Readings` after a step. The default is exp(−mean(Δf/0.1 Hz)²),
            which is positive, so that ending an episode early never pays.

    Example:
        >>> from tickgrid.gym import GridEnv
        >>> env = GridEnv("paper", controlled=["mg1"])
        >>> observation, info = env.reset(seed=1)
        >>> observation, reward, terminated, truncated, info = env.step([0.5])
        >>> observation.shape, reward > 0.9
        ((2,), True)
    """

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        overrides: Mapping[str, Any] | None = None,
        *,
        controlled: Sequence[str] | None = None,
        step_s: float | None = None,
        reward: Callable[[Readings], float] | None = None,
    ) -> None:
        self.stepper = Stepper(scenario, overrides, controlled=controlled)
        self._step_s = step_s
        self._reward = reward or self._closeness_to_nominal
        self._nominal_hz = self.stepper.scenario.plant.frequency_hz
        self._columns = [self.stepper.names.index(name) for name in self.stepper.controlled]
        units = [self.stepper.scenario.microgrids[column] for column in self._columns]
        self._middle_kw = np.array([(m.p_max_kw + m.p_min_kw) / 2 for m in units])
        self._half_range_kw = np.array([(m.p_max_kw - m.p_min_kw) / 2 for m in units])
        self._rating_kw = np.array([rating_kw(m) for m in units])
        most = _LARGEST_OBSERVATION
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (len(units),), np.float32)
        self.observation_space = gymnasium.spaces.Box(-most, most, (2 * len(units),), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Starts a new episode, and returns its first observation and info.

        Each episode draws a new seed for the scenario, from a generator that `seed` starts.
        """
        super().reset(seed=seed)
        return self._observed(self.stepper.reset(int(self.np_random.integers(2**62))))

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        stepper = self.stepper
        if np.shape(action) != self._middle_kw.shape:
            raise InputError(f"An action must have {len(self._columns)} numbers, from −1 to 1.")
        setpoints_kw = self._middle_kw + self._half_range_kw * action
        commands = dict(zip(stepper.controlled, setpoints_kw.tolist(), strict=True))
        readings = stepper.step(commands, self._step_s)
        observation, info = self._observed(readings)
        failed = bool(stepper.failure)
        return observation, float(self._reward(readings)), failed, stepper.done and not failed, info

    def result(self) -> Run:
        """Ends the episode, and returns it as a `Run`, which `summarize` takes."""
        return self.stepper.result()

    def close(self) -> None:
        self.stepper.close()

    def _observed(self, readings: Any) -> tuple[Any, dict[str, Any]]:
        deviation_hz = readings.frequency_hz[self._columns] - self._nominal_hz
        values = np.concatenate([deviation_hz, readings.p_kw[self._columns] / self._rating_kw])
        bounded = np.minimum(np.maximum(values, -_LARGEST_OBSERVATION), _LARGEST_OBSERVATION)
        return bounded.astype(np.float32), {"time_s": self.stepper.time_s}

    def _closeness_to_nominal(self, readings: Any) -> float:
        errors = (readings.frequency_hz - self._nominal_hz) / _REWARD_WIDTH_HZ
        return float(np.exp(-(errors @ errors) / len(errors)))


gymnasium.register("Tickgrid-v0", entry_point="tickgrid.gym:GridEnv")
