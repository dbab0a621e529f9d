"""A law's `Message` and `Memory` may hold arrays."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import DATA, event, summary_of

import tickgrid
from mg_control.runtime import checkpoint
from mg_control.runtime.building import message_field
from mg_control.runtime.compiling.layout import neighbour_layout
from mg_control.runtime.controllers import Controllers
from mg_scenario.resolve.system import resolve

PLANNING = DATA / "laws" / "planning.py"
LINK = ("mg3", "mg4")
BOTH_WAYS = pytest.mark.parametrize("compiled", [True, False])


def settings(law=PLANNING, compiled=True, **others):
    control = {"algorithm": str(law), "compiled": compiled, "record": "heard_kw"}
    return {"control": control, "duration_s": 0.5, "events": [], **others}


def edited(old, new):
    source = PLANNING.read_text()
    assert old in source
    Path("mine.py").write_text(source.replace(old, new, 1))
    return "mine.py"


def plans_kw(time_s):
    """What mg3 sends at these times."""
    return 200 + np.outer(time_s, np.arange(4))


def test_each_entry_arrives_and_compiled_equals_uncompiled():
    events = [event(0.1, "load_step", "mg2", 30), event(0.1, "controller_off", "mg1")]
    events.append(event(0.2, "controller_on", "mg1"))
    compiled, plain = (
        tickgrid.simulate("paper", settings(compiled=x, events=events)) for x in (True, False)
    )
    message = compiled.received[LINK]
    assert list(message.values) == ["price", "plan_kw", "count"]
    np.testing.assert_allclose(message.values["plan_kw"], plans_kw(message.time_s), rtol=1e-15)
    np.testing.assert_array_equal(message.values["count"], np.arange(len(message.time_s)) + 1)
    used = message.time_s + message.delay_s < 0.5
    np.testing.assert_array_equal(
        compiled.law_state["heard_kw"][-1, 3], message.values["plan_kw"][used][-1]
    )
    assert compiled.received["mg1", "mg2"].values["count"].tolist().count(1) == 2  # a restart
    np.testing.assert_allclose(plain.law_state["heard_kw"], compiled.law_state["heard_kw"])
    np.testing.assert_allclose(plain.generation_kw, compiled.generation_kw, atol=1e-9, rtol=0)


def test_check_lists_each_number_and_the_bag_gives_the_array_back(cli):
    options = [
        x for key, value in settings().items() for x in ("--set", f"{key}={json.dumps(value)}")
    ]
    carriers = json.loads(cli("check", "paper", "--json", *options).out)["message"]
    assert list(carriers) == ["price", *(f"plan_kw[{k}]" for k in range(4)), "count"]
    cli("sim", "paper", *options, "--out", "run")
    message = tickgrid.load_bag("run").received[LINK]
    np.testing.assert_allclose(message.values["plan_kw"], plans_kw(message.time_s), rtol=1e-15)
    assert "Verified" in cli("replay", "run", "--verify", "--law", PLANNING).out


@pytest.mark.parametrize(("field", "added"), [("plan_kw", [7] * 4), ("plan_kw[2]", [0, 0, 7, 0])])
def test_false_data_reaches_a_whole_array_or_one_entry(field, added):
    lie = {"type": "false_data", "at_s": 0, "from": "mg3", "field": field, "bias": 7}
    run = tickgrid.simulate("paper", settings(events=[lie]))
    sent, received = run.sent[LINK], run.received[LINK]
    np.testing.assert_allclose(sent.values["plan_kw"], plans_kw(sent.time_s))
    np.testing.assert_allclose(received.values["plan_kw"], plans_kw(received.time_s) + added)
    assert received.values["count"][0] == 1


def test_false_data_beyond_the_arrays_end_is_refused():
    lie = {"type": "false_data", "at_s": 0, "from": "mg3", "field": "plan_kw[4]", "bias": 7}
    with pytest.raises(tickgrid.InputError, match=r"field.*plan_kw\[3\]"):
        resolve(tickgrid.load_scenario("paper", settings(events=[lie])))


def test_an_entry_that_is_not_finite_ends_the_run_by_name():
    law = edited("np.arange(4)", "np.array([0, 1, np.nan, 3])")
    assert "message's plan_kw[2] is nan" in summary_of("paper", settings(law, False))["reason"]


@BOTH_WAYS
@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("other.received.plan_kw[0] = 1", "only to be read|read-only"),
        ("other.received.plan_kw = np.ones(4)", "what the neighbour sent"),
        ("other.sending.plan_kw = np.ones(5)", "ValueError"),
    ],
)
def test_a_wrong_write_is_refused_with_its_line(cli, compiled, line, words):
    law = edited("other.sending.price = unit.price", line)
    control = json.dumps(settings(law, compiled)["control"])
    errors = cli("check", "paper", "--set", f"control={control}", code=2).err
    assert "mine.py, line 29" in errors
    assert any(x in errors for x in words.split("|"))


@BOTH_WAYS
def test_a_message_with_an_array_can_be_passed_on_whole(compiled):
    last = "other.sending.count = other.memory.counts[1]"
    law = edited(last, f"{last}\n            if unit.index == 3: other.sending = other.received")
    run = tickgrid.simulate("paper", settings(law, compiled))
    returned_kw = run.received[LINK[::-1]].values["plan_kw"][-1]
    assert returned_kw.tolist() in run.received[LINK].values["plan_kw"].tolist()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("array(4)", "array(31)", "Message has 33 numbers.*Keep to 32"),
        ("array(2)", "array(5)", "Memory has 5 numbers.*Keep to 4"),
        ("array(4)", "array(0)", "size from 1"),
        ("array(4)", "array(2.5)", "size from 1"),
        ("array(4)", "derived(size=4)", r"tickgrid\.array\(size\)"),
        (" = tickgrid.array(4)", "", r"tickgrid\.array\(size\)"),
        ("count: float", "count: int", "only floats"),
    ],
)
def test_a_bad_declaration_is_refused_with_its_fix(old, new, words):
    with pytest.raises(tickgrid.InputError, match=rf"mine\.py.*{words}"):
        tickgrid.load_scenario("paper", settings(edited(old, new)))


def test_a_sites_checkpoint_keeps_the_arrays():
    system = resolve(tickgrid.load_scenario("paper", settings()))
    law = system.scenario.law
    one, other = (Controllers(system.controllers[:1], system.scenario.laws) for _ in range(2))
    message_field(one.control.peers, "received", law, "plan_kw[3]")[:] = [4.5, 6.5]
    checkpoint.restore(other, law, json.loads(json.dumps(checkpoint.state_of(one, law))))
    neighbours = other.control.peers.view(neighbour_layout(law))
    assert neighbours["received"]["plan_kw"].tolist() == [[0, 0, 0, 4.5], [0, 0, 0, 6.5]]
