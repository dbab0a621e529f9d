"""What a bag's description keeps of its plant, and how one of another release is read."""

import json
from dataclasses import replace

import pytest

import tickgrid
from mg_plant.kinds import DETAILED, FMU, MODBUS, PHASOR, PLANT_KINDS, PYTHON
from mg_scenario.resolve.description import Description


@pytest.fixture
def described():
    return Description.of(tickgrid.load_scenario("paper"))


def read(data):
    return Description.from_text(json.dumps(data))


@pytest.mark.parametrize("kind", PLANT_KINDS.values(), ids=PLANT_KINDS)
def test_it_keeps_the_abilities_that_the_plant_had(described, kind):
    kind = replace(kind, reports_losses=not kind.reports_losses)
    found = Description.from_text(replace(described, plant=kind).as_text())
    assert (found.plant, found.warnings) == (kind, [])


@pytest.mark.parametrize(
    "kind",
    [PHASOR, DETAILED, MODBUS, replace(PYTHON, label="OneBus"), replace(FMU, label="Grid.FMU")],
    ids=lambda kind: kind.model,
)
def test_an_older_bag_gets_its_kind_from_the_keys_that_it_has(described, kind):
    data = json.loads(replace(described, plant=kind).as_text())
    del data["plant"]
    assert (data["users_plant"], data["detailed"]) == (kind.label, kind is DETAILED)
    assert read(data).plant == kind


def test_a_kind_of_a_later_release_is_credited_with_no_more_than_it_claims(described):
    data = json.loads(described.as_text()) | {"plant": {"model": "later", "reports_losses": True}}
    kind = read(data).plant
    assert (kind.model, kind.reports_losses, kind.reports_grid) == ("later", True, False)


@pytest.mark.parametrize("section", ["", "plant", "law", "origin"])
def test_an_unknown_field_is_named_in_a_warning_and_the_rest_is_kept(described, section):
    data = json.loads(described.as_text())
    data.get(section, data)["later"] = 1
    found = read(data)
    (warning,) = found.warnings
    assert f"{section}.later".lstrip(".") in warning
    assert replace(found, warnings=[]).as_text() == described.as_text()
