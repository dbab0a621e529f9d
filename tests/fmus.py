"""Builds the FMU of data/one_bus_fmu.c, and gives a scenario for it."""

import platform
import re
import subprocess
import zipfile
from functools import cache
from pathlib import Path

import fmpy
from support import DATA, event

FAULTS = {"error": 1, "nan": 2, "hang": 3, "crash": 4, "terminate": 5}
# In the order of their value references, each with its causality and its start value.
VARIABLES = [
    ("f", "output", None),
    ("P1", "output", None),
    ("P2", "output", None),
    ("Pref1", "input", 45e3),
    ("Pref2", "input", 45e3),
    ("Pload", "input", 90e3),
    ("Fault", "parameter", 0),
    ("gen1.M", "parameter", 30e3),
    ("gen[1].D", "parameter", 160e3),
    ("gen[2].D", "parameter", 80e3),
    ("omega", "output", None),
]
# FMI 3's arrays of the same values. Only the structural parameter n makes D long enough.
ARRAYS = """
<UInt64 name="n" valueReference="11" causality="structuralParameter" variability="fixed" start="1"/>
<Float64 name="P" valueReference="101" causality="output" unit="W"><Dimension start="2"/></Float64>
<Float64 name="Pref" valueReference="103" causality="input" start="45e3" unit="W">
  <Dimension start="1"/><Dimension start="2"/></Float64>
<Float64 name="D" valueReference="108" causality="parameter" variability="fixed" start="160e3">
  <Dimension valueReference="11"/></Float64>
"""
DEFINITIONS = """
<UnitDefinitions>
  <Unit name="J/s"><BaseUnit kg="1" m="2" s="-3"/></Unit>
  <Unit name="rad/s"><BaseUnit s="-1"/></Unit>
  <Unit name="N.m"><BaseUnit kg="1" m="2" s="-2"/></Unit>
</UnitDefinitions>
<TypeDefinitions>{}</TypeDefinitions>
"""
TYPES = {
    2: '<SimpleType name="Power"><Real unit="W"/></SimpleType>',
    3: '<Float64Type name="Power" unit="W"/>',
}


def variables(version, units):
    """`units` has the unit of some variables by name, where `Power` is a type that is in W."""
    text = ARRAYS if version == 3 else ""
    for reference, (name, causality, start) in enumerate(VARIABLES):
        keys = f'name="{name}" valueReference="{reference}" causality="{causality}"'
        keys += ' variability="fixed"' if causality == "parameter" else ""
        value = "" if start is None else f'start="{start}"'
        if unit := units.get(name):
            value += f' {"declaredType" if unit == "Power" else "unit"}="{unit}"'
        if version == 2:
            text += f"<ScalarVariable {keys}><Real {value}/></ScalarVariable>"
        else:
            text += f"<Float64 {keys} {value}/>"
    return text


def description(
    version, variable_step, interface="CoSimulation", units=None, tool="", prefers=None, fixed=None
):
    token = "guid" if version == 2 else "instantiationToken"
    return (
        f'<fmiModelDescription fmiVersion="{version}.0" modelName="one_bus" {token}="1" '
        f'generationTool="{tool}"><{interface} modelIdentifier="one_bus" '
        + (f'fixedInternalStepSize="{fixed}" ' if fixed else "")
        + f'canHandleVariableCommunicationStepSize="{str(variable_step).lower()}"/>'
        + DEFINITIONS.format(TYPES[version])
        + (f'<DefaultExperiment stepSize="{prefers}"/>' if prefers else "")
        + f"<ModelVariables>{variables(version, units or {})}</ModelVariables>"
        "<ModelStructure/></fmiModelDescription>"
    )


@cache
def library(version, *macros):
    source = DATA / "one_bus_fmu.c"
    header = Path(fmpy.__file__).with_name("c-code") / f"fmi{version}Functions.h"
    others = re.findall(r"#define (fmi\d\w+) +fmi\dFullName", header.read_text())
    stubs = [f"-Wl,--defsym={x}=unsupported" for x in others if f"{x}(" not in source.read_text()]
    options = ["-shared", "-fPIC", f"-DFMI={version}", *(f"-D{x}" for x in macros)]
    subprocess.run(["cc", *options, "-o", "one_bus.so", source, "-lm", *stubs], check=True)
    return Path("one_bus.so").read_bytes()


def build(version, solver="EXACT", placeholders=None, variable_step=True, folder=None, **declared):
    """Builds the FMU. The C file explains `solver` and `placeholders`."""
    step_s = declared.get("fixed") or declared.get("prefers") or 0.0
    macros = [f"SOLVER={solver}", f"STEP={step_s}", f"VARIABLE_STEP={int(variable_step)}"]
    macros += [f"PLACEHOLDERS={placeholders}"] if placeholders else []
    folder = folder or ("linux64" if version == 2 else f"{platform.machine()}-linux")
    path = Path("one bus.fmu").absolute()
    with zipfile.ZipFile(path, "w") as fmu:
        fmu.writestr("modelDescription.xml", description(version, variable_step, **declared))
        fmu.writestr(f"binaries/{folder}/one_bus.so", library(version, *macros))
    return path


def in_watts(name):
    return {"name": name, "scale": 0.001}


def scenario_for(fmu):
    signals = {
        name: {"frequency_hz": "f", "p_kw": in_watts(f"P{n}"), "setpoint_kw": in_watts(f"Pref{n}")}
        for n, name in enumerate(["east", "West"], 1)
    }
    signals["east"]["load_kw"] = in_watts("Pload")
    return {
        "duration_s": 8,
        "plant": {"model": "fmu", "file": str(fmu), "signals": signals},
        "microgrids": [
            {"name": "east", "cost": {"a": 1}, "p_max_kw": 100},
            {"name": "West", "cost": {"a": 2}, "p_max_kw": 50},
        ],
        "events": [event(1, "load_step", "east", 30)],
    }
