"""A sweep of simulator runs: what to run, and what each run gives."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

from mg_analysis.metrics.summary import VOLTAGE_KEYS, Summary, performance
from mg_analysis.scenarios import load_scenario, scenario_from_text
from mg_analysis.signals.run import Run
from mg_common import input_files
from mg_common.errors import InputError, TickgridError
from mg_common.wire import counted
from mg_control.runtime.compiling.calling import compiled
from mg_control.runtime.loading.mistakes import is_about_the_host
from mg_scenario.document import Document
from mg_scenario.files.yaml_reader import parse
from mg_scenario.overrides import key_parts
from mg_scenario.resolve.system import System, compile_laws, resolve
from mg_scenario.schema.scenario import Scenario
from mg_sim.simulator import compile_kernels, require_duration, run_simulation
from mg_sim.studies import ranking

MAX_RUNS = 100_000

# How each stage's value becomes the run's.
_WORST = {
    "settling_s": max,
    "nadir_hz": min,
    "overshoot_hz": max,
    "frequency_error_hz": max,
    "dispatch_error_kw": max,
}
# The columns that follow those of the first release.
LATER_COLUMNS = ["dispatch_s", "messages_sent", "steps", "unserved_kwh", *VOLTAGE_KEYS]
LATER_COLUMNS += ["growth_per_s", "stable"]
_EXTREMES = ("nadir_hz", "overshoot_hz")
_TRACKING = ["rms_error_kw", "excess_cost_percent"]
METRICS = [*_WORST, *_TRACKING, "deadline_misses"]

Outcome = dict[str, Any]


@dataclass(frozen=True)
class Job:
    point: tuple[str, ...]  # the varied keys' values, as typed
    seed: int
    scenario_text: str
    law_sources: Mapping[str, str]  # a worker need not have the user's files
    keeps_curves: bool


@dataclass(frozen=True)
class Sweep:
    keys: list[str]
    jobs: list[Job]
    scenarios: list[Scenario]  # of each point
    files: input_files.Digests  # the user's that were read to plan it

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(x for one in self.scenarios for x in one.document.notes))

    @property
    def digest(self) -> str:
        digest = hashlib.sha256(repr(self.keys).encode())
        for job in self.jobs:
            digest.update(repr(job).encode())
        # A law's source does not show an edit to its helpers or to the data that it loads.
        laws = (law for x in self.scenarios if x.control.compiled for law in x.laws.values())
        for law in dict.fromkeys(laws):
            digest.update(repr(law.source and compiled(law).digest).encode())
        return digest.hexdigest()


def value_as_typed(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {value_as_typed(x)}" for key, x in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(value_as_typed, value))}]"
    return str(value)


def parse_varied(varied: Sequence[str]) -> dict[str, list[Any]]:
    """Returns the values of each key, from the texts of `--vary`."""
    axes: dict[str, list[Any]] = {}
    for text in varied:
        key, _, listed = (part.strip() for part in text.partition("="))
        values = parse(f"[{listed}]", Document(f"--vary {key}"))
        if not (key and values) or key_parts(key) in map(key_parts, axes):
            raise InputError(f"--vary {text}: give each key once, with values, as in seed=1,2,3.")
        axes[key] = list({value_as_typed(value): value for value in values}.values())
    return axes


def plan_sweep(
    scenario: str, overrides: Mapping[str, Any], varied: Sequence[str], seeds: int
) -> Sweep:
    """Returns a sweep with one job for each combination of the varied values and each seed.

    It loads the scenario of every combination, so that a bad key raises InputError before any run.
    """
    axes = parse_varied(varied)
    if not 1 <= (count := seeds * math.prod(map(len, axes.values()))) <= MAX_RUNS:
        raise InputError(
            f"--vary and --seeds make {count:,} runs. Keep to between 1 and {MAX_RUNS:,}."
        )
    with input_files.watching() as files:
        jobs, loaded = _jobs_and_scenarios(scenario, overrides, axes, seeds)
    return Sweep(list(axes), jobs, loaded, files)


def _jobs_and_scenarios(
    scenario: str, overrides: Mapping[str, Any], axes: Mapping[str, list[Any]], seeds: int
) -> tuple[list[Job], list[Scenario]]:
    jobs: list[Job] = []
    loaded: list[Scenario] = []
    for values in product(*axes.values()):
        one = load_scenario(scenario, {**overrides, **dict(zip(axes, values, strict=True))})
        require_duration(one)
        point = tuple(map(value_as_typed, values))
        text = one.as_text()
        drawn = ranking.compares_laws(list(axes)) and len(loaded) < ranking.MOST_CURVES
        jobs += [
            Job(point, one.seed + offset, text, one.sources, drawn and not offset)
            for offset in range(seeds)
        ]
        loaded.append(one)
    # One point that cannot start is a result. If none can, the scenario is at fault.
    for one in loaded:
        try:
            compile_kernels(resolve(one))
            break
        except InputError:
            if one is loaded[-1]:
                raise
    for one in loaded:
        compile_laws(one)
    return jobs, loaded


def _kind_of_gains(scenario: Scenario) -> str:
    choice = scenario.control.gains
    given = not isinstance(choice, str) or any(m.gains for m in scenario.microgrids)
    return "given" if given else str(choice)


_read_once = lru_cache(maxsize=1)(scenario_from_text)


@lru_cache(maxsize=1)
def _resolved_once(text: str) -> System:
    return resolve(_read_once(text))


def _scenario_of(job: Job) -> Scenario:
    if job.law_sources:  # which are read anew, since the files that they read may have changed
        return scenario_from_text(job.scenario_text, None, job.law_sources)
    return _read_once(job.scenario_text)


def _system_of(scenario: Scenario, job: Job) -> System:
    """Resolves a job's scenario into a system, with the job's seed.

    Jobs that differ only in their seed reuse one resolved system, unless the law or the plant is
    the user's own code.
    """
    has_users_code = job.law_sources or not scenario.plant.kind.built_from_scenario
    system = resolve(scenario) if has_users_code else _resolved_once(job.scenario_text)
    return system.with_seed(job.seed)


def evaluate(job: Job) -> Outcome:
    """Simulates one job of a sweep, and returns its verdict, its metrics and the files it read.

    A problem with this computer, such as a module that the law cannot import, raises TickgridError.
    So it is never saved as the job's result.
    """
    with input_files.watching() as files:
        try:  # both worked where the sweep was planned
            scenario = _scenario_of(job)
            compile_laws(scenario)
        except InputError as error:
            raise host_error(str(error)) from None
        result = _result(scenario, job)
    if is_about_the_host(result["reason"]):
        raise host_error(result["reason"])
    return result | {"files": files}


def host_error(problem: str) -> TickgridError:
    """Returns the error that ends a sweep when a worker lacks something."""
    return TickgridError(
        f"A worker could not do a run. {problem} Give every worker what the law and the plant "
        "import and read. Then repeat the command with the same --out, which resumes the sweep."
    )


def _stability(summary: Summary) -> Outcome:
    """Returns whether the closed loop is `stable`, as its check found, and its `growth_per_s`.

    A rate is kept only if it bears that result out. A negative one would look stable, though the
    test of another island or instant was undecided, or the check failed on other evidence.
    """
    checks = [*summary["verdict"]["checks"], *summary["verdict"]["other_checks"]]
    stable = next((x["holds"] for x in checks if x["name"] == "stability"), None)
    growth_per_s = summary["closed_loop"]["growth_per_s"]
    agrees = stable or (stable is False and (growth_per_s or 0.0) > 0)
    return {"stable": stable, "growth_per_s": growth_per_s if agrees else None}


def _result(scenario: Scenario, job: Job) -> Outcome:
    try:
        system = _system_of(scenario, job)
        run = Run(run_simulation(system), system.scenario)
        summary = performance(run)
    except InputError as error:
        verdict = {"holds": False, "checks": [], "reason": "it could not start"}
        verdict |= {"other_checks": [], "named_checks": None, "criteria": []}
        verdict |= {"not_checked": [], "islands": []}
        return {"status": "invalid", "reason": str(error), "verdict": verdict}
    result = {
        "status": summary["status"],
        "reason": summary["reason"],
        "verdict": summary["verdict"],
        "steps": _kind_of_gains(scenario),
        **({"curves": ranking.curves_of(run)} if job.keeps_curves else {}),
    }
    if summary["status"] == "completed" and summary["stages"]:
        for key, worst in (_WORST | dict.fromkeys(["dispatch_s", *VOLTAGE_KEYS], max)).items():
            stages = summary["stages"] if key in _EXTREMES else summary["recoveries"]
            values = [stage[key] for stage in stages]
            result[key] = None if None in values or not values else worst(values)
        result |= {key: summary["tracking"][key] for key in _TRACKING}
        result["deadline_misses"] = sum(counted(x["deadline_misses"]) for x in run.links.values())
        result["messages_sent"] = sum(run.messages_sent.values())
        result["unserved_kwh"] = summary["unserved_kwh"]
        result |= _stability(summary)
    return result
