"""A grid that is not read is named, with the way to convert it."""

from pathlib import Path

import pandapower
import pandapower.networks
import pytest


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("case.RAW", "0, 100.0, 33", ["PSS/E", "pypowsybl", "from_mpc"]),
        ("generators.csv", "name,bus,p_nom,marginal_cost\ng,a,5,3", ["PyPSA", "p_max_mw"]),
        ("buses.csv", "name,v_nom\na,20", ["PyPSA"]),
        ("master.dss", "New Circuit.a", ["OpenDSS", "table of its units"]),
    ],
)
def test_a_format_is_named(cli, name, content, words):
    Path(name).write_text(content)
    message = cli("import", name, code=2).err
    assert all(word in message for word in words)
    assert "pandapower" not in message or "OpenDSS" not in message


def test_pandapowers_excel_is_named_and_the_way_works(cli):
    pandapower.to_excel(pandapower.networks.case9(), "case.xlsx")
    message = cli("import", "case.xlsx", code=2).err
    assert "a pandapower network in Excel" in message
    code = message.partition("In Python: ")[2].partition(". Then")[0]
    exec(code, {"FILE": "case.xlsx"})
    assert "Wrote grid.yaml" in cli("import", "grid.json").out


@pytest.mark.parametrize("key", ["leakage_reactance_ratio_hv", "leakage_resistance_ratio_hv"])
def test_a_transformer_that_is_not_symmetric_is_named(cli, key):
    net = pandapower.networks.simple_four_bus_system()
    net.trafo[["leakage_reactance_ratio_hv", "leakage_resistance_ratio_hv"]] = 0.5
    net.trafo[["name", key]] = "Depot", 0.6
    pandapower.to_json(net, "grid.json")
    assert f"trafo 0 (Depot) has {key} = 0.6" in cli("import", "grid.json", code=2).err
