"""Names a grid's format that is not read, and the way to convert it."""

import zipfile
from contextlib import suppress
from pathlib import Path

from mg_common.errors import InputError
from mg_common.text import MAX_TABLE_MB, read_text
from mg_scenario.tables.sheets import WORKBOOK_SUFFIXES

_TO_JSON = "pandapower.to_json(net, 'grid.json')"
_THROUGH_PYPOWSYBL = (
    "In Python: import pandapower.converter.matpower, pypowsybl; "
    "pypowsybl.network.load(FILE).save('grid.mat', format='MATPOWER'); "
    f"net = pandapower.converter.matpower.from_mpc('grid.mat', f_hz=FREQUENCY); {_TO_JSON}. Then "
    "import grid.json, with --approximate-costs, since it has no costs."
)
_BY_HAND = (
    "Export it as MATPOWER or as PSS/E .raw, if its program can. Otherwise import a table of its "
    "units, and add the `network` to that scenario."
)
_PYPSA = (
    "a PyPSA network",
    "Save its generators as a table of units, with p_nom headed p_max_mw, marginal_cost headed "
    "c1 and marginal_cost_quadratic headed c2. Its lines are then left out.",
)


def _by_pandapower(call: str) -> str:
    module, _, _ = f"pandapower.{call}".rpartition(".")
    code = f"import {module}; net = pandapower.{call}(FILE); {_TO_JSON}"
    return f"In Python: {code}. Then import grid.json."


_BY_SUFFIXES = {
    ".raw .rawx": ("a PSS/E case", _THROUGH_PYPOWSYBL),
    ".sav": ("a PSS/E saved case", "Save it as .raw there, and convert that."),
    ".xiidm .iidm .jiidm .biidm": ("a PowSyBl network", _THROUGH_PYPOWSYBL),
    ".uct .ucte": ("a UCTE case", _THROUGH_PYPOWSYBL),
    ".dgs": ("a PowerFactory export", _THROUGH_PYPOWSYBL),
    ".xml .rdf .zip": ("CIM or CGMES, if it is a grid", _THROUGH_PYPOWSYBL),
    ".mat": ("a MATLAB file", _by_pandapower("converter.matpower.from_mpc")),
    ".p .pkl .pickle": ("a pickle", _by_pandapower("from_pickle")),
    ".nc .h5": _PYPSA,
    ".dss": ("an OpenDSS script", _BY_HAND),
    ".glm": ("a GridLAB-D model", _BY_HAND),
    ".pfd": ("a PowerFactory project", _BY_HAND),
    ".pwb .aux": ("a PowerWorld case", _BY_HAND),
    ".epc": ("a PSLF case", _BY_HAND),
    ".xls .ods": ("a workbook of another kind", "Save it as .xlsx or as CSV."),
}


def _by_content(path: Path) -> tuple[str, str] | None:
    suffix = path.suffix.lower()
    if path.is_dir():
        return _PYPSA if (path / "buses.csv").is_file() else None
    if suffix in WORKBOOK_SUFFIXES:
        with suppress(OSError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            with archive.open("xl/workbook.xml") as part:
                index = part.read(2**20)
            if b'name="bus"' in index and b'name="dtypes"' in index:
                return "a pandapower network in Excel", _by_pandapower("from_excel")
            if b'name="buses"' in index and b'name="snapshots"' in index:
                return _PYPSA
    elif suffix == ".csv":
        text = read_text(path, MAX_TABLE_MB)
        headings = set(text.partition("\n")[0].split(","))
        if headings & {"p_nom", "v_nom", "s_nom", "pypsa_version"}:
            return _PYPSA
    return None


def refuse_other_format(path: Path) -> None:
    by_suffix = (
        x for suffixes, x in _BY_SUFFIXES.items() if path.suffix.lower() in suffixes.split()
    )
    if found := next(by_suffix, None) or _by_content(path):
        name, way = found
        raise InputError(f"{path}: this is {name}, which Tickgrid does not read. {way}")
