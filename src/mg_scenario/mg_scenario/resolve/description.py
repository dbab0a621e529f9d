"""What it takes to name and judge a grid's signals. It holds no costs, so it may be published."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from mg_common.arrays import Floats
from mg_common.channels import VOLTAGE
from mg_common.errors import listing
from mg_common.recording import Mode
from mg_control.design.objectives import ECONOMIC, Objective
from mg_control.runtime.loading.declaration import Traits
from mg_plant.kinds import DETAILED, FMU, MODBUS, PHASOR, PLANT_KINDS, PYTHON, PlantKind
from mg_scenario.resolve.grid import rated_kva
from mg_scenario.resolve.movement import moving_spans_s
from mg_scenario.resolve.origin import Origin
from mg_scenario.resolve.relays import all_relays
from mg_scenario.schema.network import Network
from mg_scenario.schema.requirements import Requirements
from mg_scenario.schema.scenario import Scenario


@dataclass(frozen=True)
class RatedBranch:
    name: str  # its buses, and its number if an earlier branch has the same two
    between: list[str]
    rating_kva: list[float | None]  # of each end


def _rated_branches(network: Network) -> dict[int, RatedBranch]:
    """Returns the branches that have a rating, uniquely named, by their place in `all_branches`."""
    ratings_kva = rated_kva(network)
    seen: Counter[frozenset[str]] = Counter()
    found = {}
    for index, branch in enumerate(network.all_branches if ratings_kva else []):
        line = frozenset(branch.between)
        seen[line] += 1
        name = "–".join(branch.between) + (f" ({seen[line]})" if seen[line] > 1 else "")
        if index in ratings_kva:
            found[index] = RatedBranch(name, list(branch.between), list(ratings_kva[index]))
    return found


def _own_limits(
    scenario: Scenario, rated: Mapping[int, RatedBranch]
) -> dict[str, tuple[str, dict[str, float]]]:
    """Returns the key path and the own limits of each unit or branch that has any, by its name."""
    found = {x.name: (f"microgrids.{x.name}", x.own_limits) for x in scenario.microgrids}
    if network := scenario.network:
        paths = [f"network.lines.{index}" for index in range(len(network.lines))]
        paths += [f"network.branches.{index}" for index in range(len(network.branches))]
        branches = network.all_branches
        found |= {x.name: (paths[index], branches[index].own_limits) for index, x in rated.items()}
    return {name: (path, limits) for name, (path, limits) in found.items() if limits}


def _kind_in_older_bag(data: Mapping[str, Any]) -> PlantKind:
    """Returns the kind of plant in a description from release 0.3.0 or before, by its label."""
    label = data.get("users_plant")
    if not label:
        return DETAILED if data.get("detailed") else PHASOR
    if label == MODBUS.label:
        return MODBUS
    return replace(FMU if str(label).lower().endswith(FMU.file_suffix) else PYTHON, label=label)


@dataclass(frozen=True)
class Description:
    microgrids: list[str]
    buses: list[str]
    lines: list[tuple[str, str]]
    voltage_pu: dict[str, tuple[float, float]]  # of the buses that have limits of their own
    requirements: Requirements
    law: Traits | None = None  # None if it is unknown
    external: list[str] = field(default_factory=list)  # microgrids under a node of the user's
    plant: PlantKind = PHASOR
    least_damped: Mode | None = None  # of the detailed model, where that was worked out
    notes: list[str] = field(default_factory=list)  # on how the scenario's files were read
    origin: Origin | None = None
    warnings: list[str] = field(default_factory=list)  # found before the run
    moving_s: list[tuple[float, float]] = field(default_factory=list)  # when the profile moves
    rated_branches: list[RatedBranch] = field(default_factory=list)
    # By the name of a unit or a rated branch: its key path, and the requirements that it replaces.
    own_limits: dict[str, tuple[str, dict[str, float]]] = field(default_factory=dict)
    relays: list[str] = field(default_factory=list)  # their names
    voltage_law: str = ""  # its name
    message: dict[str, str] = field(default_factory=dict)  # where Mu has each of the law's values
    gains: dict[str, str] = field(default_factory=dict)  # in words, by each law's role
    served: bool = False  # whether Modbus clients could command the built-in plant
    site: bool = False  # whether its controllers are those of `tickgrid control`, each on its clock
    unknown_costs: list[str] = field(default_factory=list)  # units whose cost is only a stand-in
    objective: Objective = ECONOMIC

    @staticmethod
    def of(scenario: Scenario) -> "Description":
        """Returns a scenario's description, without the gains, modes and warnings found later."""
        law = scenario.law.traits if scenario.law_is_known else None
        network = scenario.network
        buses = network.buses if network else []
        lines = [branch.between for branch in network.all_branches] if network else []
        rated = _rated_branches(network) if network else {}
        return Description(
            microgrids=scenario.names,
            buses=[bus.name for bus in buses] if network else ["common"],
            lines=list(dict.fromkeys(lines)),
            voltage_pu={bus.name: bus.voltage_pu for bus in buses if bus.voltage_pu},
            requirements=scenario.requirements,
            law=law,
            external=[m.name for m in scenario.microgrids if m.external],
            plant=scenario.plant.kind,
            notes=list(scenario.document.notes),
            origin=Origin.of(scenario),
            moving_s=moving_spans_s(scenario.profile),
            rated_branches=list(rated.values()),
            own_limits=_own_limits(scenario, rated),
            relays=[relay.name or "" for relay in all_relays(scenario)],
            message=scenario.law.carriers if law else {},
            voltage_law=scenario.law_names.get(VOLTAGE, ""),
            objective=scenario.objective,
        )

    @staticmethod
    def from_text(text: str) -> "Description":
        """Reads a description from the JSON that any release of Tickgrid wrote.

        Unknown fields are left out, with an entry in `warnings`. It raises ValueError, TypeError or
        KeyError if the text is damaged.
        """
        data = dict(json.loads(text))
        unknown: dict[str, None] = {}  # an ordered set

        def known(cls: Any, values: Any, prefix: str) -> dict[str, Any]:
            names = {x.name for x in fields(cls)}
            unknown.update({prefix + key: None for key in dict(values) if key not in names})
            return {key: x for key, x in dict(values).items() if key in names}

        if data.get("plant"):  # an ability that was declared since then comes from today's kind
            kind = known(PlantKind, data["plant"], "plant.")
            data["plant"] = replace(PLANT_KINDS.get(kind["model"], PYTHON), **kind)
        else:
            data["plant"] = _kind_in_older_bag(data)
        for key, cls in (("law", Traits), ("least_damped", Mode), ("origin", Origin)):
            data[key] = cls(**known(cls, data[key], f"{key}.")) if data.get(key) else None
        if "objective" in data:
            data["objective"] = Objective(**known(Objective, data["objective"], "objective."))
        data["requirements"] = Requirements(**data["requirements"])
        data["rated_branches"] = [
            RatedBranch(**known(RatedBranch, x, "rated_branches."))
            for x in data.get("rated_branches", [])
        ]
        data = {key: x for key, x in data.items() if key not in ("users_plant", "detailed")}
        found = Description(**known(Description, data, ""))
        if not unknown:
            return found
        warning = (
            "The run's description has fields that this release does not know, and ignores: "
            f"{listing(list(unknown))}. Upgrade Tickgrid."
        )
        return replace(found, warnings=[*found.warnings, warning])

    def with_gains(self, gains: Mapping[str, Mapping[str, Floats]]) -> "Description":
        """Returns a copy whose `gains` give each gain's range over the units, as "k = 1 to 2".

        The argument has each gain's values by the law's role, and then by the gain's name.
        """

        def spread(values: Floats) -> str:
            return " to ".join(dict.fromkeys(f"{x:.3g}" for x in (values.min(), values.max())))

        texts = {
            role: ", ".join(f"{name} = {spread(values)}" for name, values in own.items())
            for role, own in gains.items()
        }
        return replace(self, gains=texts)

    def as_text(self) -> str:
        """Returns the description as JSON, with the older keys `users_plant` and `detailed` too."""
        data = vars(self) | {"requirements": self.requirements.model_dump(mode="json")}
        data |= {"users_plant": self.plant.label, "detailed": self.plant.detailed}
        return json.dumps(data, ensure_ascii=False, default=asdict)
