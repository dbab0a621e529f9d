"""The Gymnasium environment's episodes, scaling, pictures and copies."""

import pickle
from copy import deepcopy
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from loops import delayed_loop
from support import event

import tickgrid
from tickgrid.gym import GridEnv

NOISY = {"duration_s": 1, "plant.noise.frequency_hz": 0.001, "communication.loss": 0.2}
UNITS = {"controlled": ["mg1", "mg2"], "voltage_controlled": ["mg2", "mg3"]}
ACTION = np.array([0.5, 0.2, 0.1, -0.1], np.float32)
new_env = partial(GridEnv, "paper", NOISY, step_s=0.1, **UNITS)


def episode(env, action=ACTION):
    """Runs to the end, and returns each step's observation and reward."""
    steps = []
    while not env.stepper.done:
        observation, reward, *_ = env.step(action)
        steps.append([*observation.tolist(), reward])
    return steps


def test_gymnasiums_checker_passes_with_offsets_in_every_render_mode():
    env = gymnasium.make("Tickgrid-v0", overrides=NOISY, render_mode="ansi", **UNITS)
    check_env(env.unwrapped)
    assert (env.action_space.shape, env.observation_space.shape) == ((4,), (8,))


def test_overrides_last_for_one_episode_on_top_of_the_constructors():
    extra = {"events": [event(0.3, "load_step", "mg2", 40)], "duration_s": 2}
    env, same, plain = new_env(), GridEnv("paper", NOISY | extra, step_s=0.1, **UNITS), new_env()
    env.reset(seed=3, options={"overrides": extra})
    same.reset(seed=3)
    assert episode(env) == episode(same)
    assert env.stepper.time_s == 2
    env.reset(seed=3)
    plain.reset(seed=3)
    assert episode(env) == episode(plain)


def test_actions_and_observations_are_scaled_by_the_episodes_own_ratings():
    env = GridEnv("voltage_sharing", controlled="near", voltage_controlled="far", step_s=1)
    overrides = {
        "plant.frequency_hz": 60,
        "microgrids.near.p_max_kw": 40,
        "microgrids.near.rating_kw": 50,
        "microgrids.far.rating_kva": 200,
        "microgrids.far.max_voltage_offset_pu": 0.02,
    }
    env.reset(options={"overrides": overrides})
    observation, reward, *_ = env.step([0.5, -0.5])
    run = env.result()
    assert (run.setpoint_kw[-1, 0], run.voltage_offset_pu[-1, 1]) == (30, -0.01)
    deviation_hz, deviation_pu = run.frequency_hz[-1] - 60, run.terminal_voltage_pu[-1] - 1
    powers_pu = run.generation_kw[-1, 0] / 50, run.reactive_kvar[-1, 1] / 200
    expected = [deviation_hz[0], powers_pu[0], deviation_pu[1], powers_pu[1]]
    assert observation == pytest.approx(expected, abs=1e-6)
    squares = np.mean((deviation_hz / 0.1) ** 2) + np.mean((deviation_pu / 0.05) ** 2)
    assert reward == pytest.approx(np.exp(-squares))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"duration_s": 2}, "no option 'duration_s'"),
        ({"overrides": ["duration_s=2"]}, "as a dict"),
        ({"overrides": {"duraton_s": 2}}, "duration_s"),
        ({"overrides": {"microgrids.g4.name": "other"}}, "to the constructor"),
    ],
)
def test_a_bad_option_is_refused_and_the_episode_goes_on(options, words):
    env = GridEnv(delayed_loop(0), {"control": {}}, controlled=["g1"], step_s=0.1)
    env.step([0])
    with pytest.raises(tickgrid.InputError, match=words):
        env.reset(options=options)
    assert env.step([0])[-1]["time_s"] == 0.2


@pytest.mark.parametrize("copy", [deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("scenario", ["paper", delayed_loop(20)], ids=["paper", "users law"])
def test_a_copy_in_mid_episode_goes_on_bit_for_bit_and_into_the_next(scenario, copy):
    names = tickgrid.load_scenario(scenario).names
    env = GridEnv(scenario, NOISY, controlled=names[:2], voltage_controlled=names[1:3], step_s=0.1)
    env.reset(seed=1, options={"overrides": {"microgrids.0.p_max_kw": 95}})
    env.step(-ACTION)
    twin = copy(env)
    assert len(rest := episode(env)) == 9
    assert episode(twin) == rest
    for options in (None, {"overrides": {"duration_s": 0.5}}):
        for one in (env, twin):
            one.reset(options=options)
        assert episode(twin) == episode(env)


@pytest.mark.parametrize(
    "vector",
    [
        gymnasium.vector.SyncVectorEnv,
        gymnasium.vector.AsyncVectorEnv,
        pytest.param(
            partial(gymnasium.vector.AsyncVectorEnv, context="spawn"), marks=pytest.mark.slow
        ),
    ],
    ids=["sync", "async", "spawned"],
)
def test_each_of_a_vectors_environments_runs_as_it_does_alone(vector):
    options = {"overrides": {"duration_s": 0.3}}
    alone = new_env()
    alone.reset(seed=6, options=options)
    expected = [step[:-1] for step in episode(alone)] + [alone.reset()[0].tolist()]
    envs = vector([new_env] * 2)
    try:
        envs.reset(seed=5, options=options)
        steps = [envs.step(np.array([ACTION, ACTION])) for _ in expected]
    finally:
        envs.close()
    assert [observations[1].tolist() for observations, *_ in steps] == expected


def test_rendering_shows_the_episode():
    assert new_env().render() is None
    text = new_env(render_mode="ansi")
    text.step(ACTION)
    name, _, kw, *_ = text.render().splitlines()[1].split()
    assert (name, float(kw)) == ("mg1", pytest.approx(text.stepper.readings.p_kw[0], abs=1e-3))

    env = new_env(render_mode="rgb_array")
    first = env.render()
    episode(env)
    last = env.render()
    assert (last.shape, last.dtype, env.metadata["render_fps"]) == (first.shape, np.uint8, 10)
    blue = [(pixels == (0x00, 0x72, 0xB2)).all(axis=2).sum() for pixels in (first, last)]
    assert blue[1] > blue[0] + 200  # the first unit's lines
    with pytest.raises(tickgrid.InputError, match="rgb_array"):
        new_env(render_mode="rgb")
