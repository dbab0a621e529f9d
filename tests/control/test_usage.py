"""What a law reads and writes is known by whose field it is, and not by the field's name."""

import textwrap
from pathlib import Path

import pytest
from support import DATA, summary_of

import tickgrid
from mg_control import laws
from mg_control.runtime.compiling.usage import observed_usage
from mg_control.runtime.finding import built_in_law, reload_users_law
from mg_scenario.resolve.system import resolve

THREE = DATA / "verdict/three_units.yaml"
OFFSET = "voltage_offset_pu"
# Each of its own numbers is named like a field of the unit or of a neighbour.
LAW = """\
import tickgrid
{above}
class Mine(tickgrid.Law):
    class Message:
        price: float
    class Memory:
        weight: float
    weight: float = tickgrid.parameter(5.0)
    send: bool = False
    voltage_offset_pu: float = 0.0
    heartbeat_s: float = 9.0
    {declared}
    def step(self, unit, neighbours):
{body}
"""
OWN_FIELDS = """\
self.voltage_offset_pu += self.weight + gain(self)
self.send = True
for other in neighbours:
    other.sending.price = other.memory.weight = unit.price
"""
GAIN = "def gain(law): return law.weight"
RARELY = """\
if unit.time_s > 999:
    unit.voltage_offset_pu += 0.01
    for other in neighbours:
        other.send = other.live and self.weight * other.weight > 1
"""
HELPER = """\
def rarely(unit, other):
    unit["voltage_offset_pu"] = unit.step_s * other.weight
    other.send = other.live
"""
WEIGHTED = [{"between": ["farm", "depot"], "weight": 2}, {"between": ["depot", "school"]}]
BOTH_WAYS = pytest.mark.parametrize("compilable", [True, False], ids=["compiled", "only Python"])


def law_file(body, above="", declared="", *, compilable=True):
    body += "" if compilable else "\nimport json"
    body = textwrap.indent(body, " " * 8)
    Path("mine.py").write_text(LAW.format(above=above, declared=declared, body=body))
    return "mine.py"


def declaration(*arguments, **options):
    path = Path(law_file(*arguments, **options)).absolute()
    return reload_users_law(str(path), path.read_text())


@pytest.mark.parametrize("name", [*laws.NAMES, *laws.VOLTAGE_NAMES])
def test_a_built_in_law_declares_what_the_compiler_observes(name):
    law = built_in_law(name)
    observed = observed_usage(law)
    if name in laws.NAMES:  # which may write the frequency's outputs as it likes
        observed = observed._replace(outputs=observed.outputs & {OFFSET})
    assert law.usage == observed


@BOTH_WAYS
def test_a_laws_own_fields_count_for_nothing(compilable):
    law = declaration(OWN_FIELDS, GAIN, compilable=compilable)
    assert (observed_usage(law) is not None) == compilable
    assert law.usage == (False, False, set())
    assert law.heartbeat_s({}) == 0


@BOTH_WAYS
@pytest.mark.parametrize(
    ("body", "above"),
    [(RARELY, ""), ("if unit.time_s > 999: rarely(unit, neighbours[0])", HELPER)],
    ids=["branch", "helper"],
)
def test_a_rare_branch_and_a_helper_count(body, above, compilable):
    law = declaration(body, above, compilable=compilable)
    assert (observed_usage(law) is not None) == compilable
    assert law.usage == (True, True, {OFFSET})
    assert law.heartbeat_s({}) == 9


def test_a_neighbour_that_may_be_none_is_observed_too():
    body = "last = None\nfor other in neighbours: last = other\n"
    body += "if last is not None: last.send = last.weight > 1"
    assert observed_usage(declaration(body)) == (True, True, set())


def test_a_law_with_a_long_message_is_observed_too():
    path = DATA / "laws/wide.py"
    law = reload_users_law(str(path), path.read_text())
    assert observed_usage(law) == (True, False, {"price", "setpoint_kw"})


def test_a_method_of_a_helper_object_counts():
    helper = "class Trigger:\n    def decide(self, other): other.send = other.live\n"
    helper += "TRIGGER = Trigger()"
    assert declaration("TRIGGER.decide(neighbours[0])", helper).usage == (False, True, set())


@pytest.mark.parametrize(
    "reading",
    [
        "sum([other.weight for other in neighbours])",
        "sum(map(lambda other: other.live * other.weight, neighbours))",
        "getattr(neighbours[0], 'weight')",
        "neighbours['weight'].sum()",
    ],
)
def test_each_way_to_read_a_weight_counts(reading):
    assert declaration(f"unit.price = {reading}").usage.reads_weights


@BOTH_WAYS
def test_a_gain_called_weight_does_not_let_weighted_links_be_ignored(compilable):
    control = {"algorithm": law_file(OWN_FIELDS, GAIN, compilable=compilable)}
    settings = {"control": control | {"compiled": compilable}, "communication.links": WEIGHTED}
    with pytest.raises(tickgrid.InputError, match="would ignore these weights"):
        resolve(tickgrid.load_scenario(THREE, settings))


@BOTH_WAYS
def test_a_voltage_law_cannot_set_the_price_because_it_sends_one(compilable):
    law = law_file("unit.price = unit.voltage_offset_pu = 0.0", compilable=compilable)
    with pytest.raises(tickgrid.InputError, match=r"sets unit\.price"):
        tickgrid.load_scenario(THREE, {"control.voltage": law})


def test_a_voltage_law_that_sets_only_its_own_offset_is_refused():
    with pytest.raises(tickgrid.InputError, match="would do nothing"):
        tickgrid.load_scenario(THREE, {"control.voltage": law_file(OWN_FIELDS, GAIN)})


def test_a_declaration_counts_only_where_the_compiler_cannot_see():
    flags = "reads_weights = holds_messages_back = sets_voltage_offset = {}"
    assert declaration("pass", "", flags.format(True), compilable=False).usage == (1, 1, {OFFSET})
    assert declaration(RARELY, "", flags.format(False), compilable=False).usage == (0, 0, set())
    assert declaration(RARELY, "", flags.format(False)).usage == (1, 1, {OFFSET})


@pytest.mark.parametrize(
    ("key", "target", "name", "fix"),
    [
        ("control.algorithm", "neighbours[0]", "send", "holds_messages_back = True"),
        ("control.algorithm", "unit", OFFSET, "sets_voltage_offset = True"),
        ("control.voltage", "unit", "setpoint_kw", "a voltage law may set only"),
    ],
)
def test_a_write_that_could_not_be_foreseen_ends_the_run(key, target, name, fix):
    body = f"setattr({target}, NAME, 0)"
    declared = "sets_voltage_offset = True" if key == "control.voltage" else ""
    law = law_file(body, f"NAME = '{name}'", declared, compilable=False)
    # A frequency law's offset would otherwise pass for the voltage law's.
    settings = {"control.compiled": False, "control.voltage": "voltage_dapi"} | {key: law}
    summary = summary_of(THREE, settings)
    assert summary["verdict"]["holds"] is False
    assert "mine.py, line 14" in summary["reason"]
    assert fix in summary["reason"]
