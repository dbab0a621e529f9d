"""What a release promises. Run by that release's Python, this writes its fixtures:

    python tests/release/snapshot.py tests/release/VERSION

The folder must already hold `scenarios/`, `programs/`, `exports/`, `exports.yaml` and `bags.yaml`.
It may hold a scenario named after each of FEATURE_BAGS. A bag keeps its law's path, so write from
a neutral folder. The bag `devices` needs a port of its own, so write under scripts/fenced.sh.
"""

import inspect
import json
import runpy
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np
import typer
import yaml

import tickgrid
import tickgrid.gym
from mg_bringup.cli import app

TICKGRID = [sys.executable, "-m", "mg_bringup"]
SHARE = Path(sys.prefix, "share")
BAGS = {"simulator": ["sim"], "lockstep": ["run", "--clock", "lockstep"], "realtime": ["run"]}
FEATURE_BAGS = {
    "own_law": ["run", "--clock", "lockstep"],
    "detailed": ["sim"],
    "namespace": ["run", "--clock", "lockstep", "--namespace", "site/a"],
    "voltage": ["run", "--clock", "lockstep"],
    "relays": ["sim"],
    "attack": ["sim"],
    "python_plant": ["sim"],
    "devices": ["run", "--set", "plant.model=modbus", "--write-devices"],
}
SIGNALS = ("frequency_hz", "dc_voltage_v", "generation_kw", "setpoint_kw", "marginal_cost")
SIGNALS += ("reactive_kvar", "voltage_offset_pu")


def trajectories(scenario):
    run = tickgrid.simulate(scenario)
    assert tickgrid.summarize(run)["status"] == "completed"
    signals = {name: getattr(run, name) for name in ("time_s", "loss_kw", *SIGNALS)}
    return {name: values[::7] for name, values in signals.items() if values is not None}


def exports(folder):
    """By the name of each file in `exports/`, the profile or the delay trace that it gives."""
    read = {}
    for key, files in yaml.safe_load((folder / "exports.yaml").read_text("utf-8")).items():
        for name, keys in files.items():
            given = {key: {"file": folder / "exports" / name, **keys}}
            data = tickgrid.load_scenario(folder / "bags.yaml", given).as_data()
            read[name] = data.get("profile") or data["communication"]["delay_trace"]
    return read


def stepping(folder):
    return runpy.run_path(folder / "programs/stepping.py")["result"]


def definitions(folder):
    """Each message's and service's fields and constants, without the comments."""
    return {
        f"{path.parent.name}/{path.name}": [
            words
            for line in path.read_text().splitlines()
            if (words := " ".join(line.partition("#")[0].split()))
        ]
        for kind in ("msg", "srv")
        for path in sorted(folder.glob(f"{kind}/*.{kind}"))
    }


def type_hashes():
    """Of the built types. DDS connects only endpoints whose types agree."""
    return {
        entry["type_name"]: entry["hash_string"]
        for path in sorted(SHARE.glob("mg_msgs/*/*.json"))
        for entry in json.loads(path.read_text())["type_hashes"]
        if entry["type_name"].startswith("mg_msgs/")
    }


def commands():
    def described(command):
        return {
            x.opts[0] if x.param_type_name == "option" else f"argument {place}": {
                "required": x.required,
                "default": None if x.required else x.default,
                "repeats": bool(x.multiple or x.nargs == -1),
            }
            for place, x in enumerate(command.params)
        }

    group = typer.main.get_command(app)
    return {"": described(group)} | {name: described(x) for name, x in group.commands.items()}


def python_api():
    def described(thing):
        if inspect.isclass(thing):
            return {base.__name__: "base" for base in thing.__mro__}
        return {
            x.name: [place, "required" if x.default is x.empty else repr(x.default)]
            for place, x in enumerate(inspect.signature(thing).parameters.values())
        }

    def members(cls):
        methods = inspect.getmembers(cls, inspect.isfunction)
        fields = [name for base in cls.__mro__ for name in inspect.get_annotations(base)]
        found = dict.fromkeys(fields, "field") | {name: described(x) for name, x in methods}
        return {name: x for name, x in found.items() if name == "__init__" or name[0] != "_"}

    made_by_users = [tickgrid.Stepper, tickgrid.Plant, tickgrid.Readings, tickgrid.Commands]
    run = tickgrid.simulate("paper", {"duration_s": 1})
    attributes = {
        name: list(np.shape(value)) if isinstance(value, np.ndarray) else type(value).__name__
        for name in dir(run)
        if not name.startswith("_")
        for value in [getattr(run, name)]
    }
    return {
        "names": {name: described(getattr(tickgrid, name)) for name in tickgrid.__all__},
        "members": {
            cls.__name__: members(cls)
            for cls in (*made_by_users, tickgrid.gym.GridEnv, tickgrid.Unit, tickgrid.Neighbour)
        },
        "run": attributes,
    }


def interface():
    shipped = SHARE / "mg_bringup/config"
    return {
        "definitions": definitions(SHARE / "mg_msgs"),
        "type_hashes": type_hashes(),
        "commands": commands(),
        "python": python_api(),
        "shipped": {path.stem: "scenario" for path in sorted(shipped.glob("*.yaml"))},
    }


def bags(folder):
    """By the name of each bag of a release, the command that writes it."""
    commands = {name: [*verb, folder / "bags.yaml"] for name, verb in BAGS.items()}
    for name, verb in FEATURE_BAGS.items():
        if (scenario := folder / f"{name}.yaml").exists():
            commands[name] = [*verb, scenario]
    return commands


@contextmanager
def served(scenario):
    """Offers the scenario's plant as Modbus devices."""
    with tempfile.TemporaryDirectory() as out:
        arguments = ["serve", scenario, "--set", "duration_s=open", "--out", out]
        with subprocess.Popen([*TICKGRID, *arguments], stderr=subprocess.PIPE, text=True) as server:
            next(line for line in server.stderr if "The run has started" in line)
            try:
                yield
            finally:
                server.terminate()
                server.communicate()


def write(folder):
    results = {"interface": interface(), "exports": exports(folder), "stepping": stepping(folder)}
    for name, result in results.items():
        (folder / f"{name}.json").write_text(json.dumps(result, indent=1) + "\n")
    for scenario in folder.glob("scenarios/*.yaml"):
        np.savez_compressed(scenario.with_suffix(".npz"), **trajectories(scenario))
    for name, arguments in bags(folder).items():
        out = folder / name
        with served(arguments[-1]) if name == "devices" else nullcontext():
            subprocess.run([*TICKGRID, *arguments, "--out", out], check=True)
        (out / "report.html").unlink()
        for unwanted in ("figures", "nodes"):
            shutil.rmtree(out / unwanted, ignore_errors=True)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
