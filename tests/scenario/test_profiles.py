"""A meter's export is read right, or refused with its row and the remedy."""

import json
from datetime import datetime, timedelta, timezone
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from saving import STYLES, misleads, save
from support import FAULTS

import tickgrid

HOST = FAULTS / "host.yaml"
FARM = [{"column": "P", "microgrid": "farm"}]


def read(content, **keys):
    """The times, the first column and the notes."""
    if isinstance(content, str):
        Path("day.csv").write_text(content)
    file = "day.csv" if isinstance(content, str) else content
    scenario = tickgrid.load_scenario(HOST, {"profile": {"file": file, **keys}})
    series = scenario.profile.series[0]
    notes = " ".join(scenario.document.notes)
    return scenario.profile.time_s, series.load_kw or series.solar_kw, notes


@pytest.mark.parametrize(
    ("name", "time_s", "series", "said"),
    [
        ("epoch_seconds", [0, 10, 20], {"load_kw": [0, 15, 30]}, "counts from its first row"),
        ("iso_timestamps", [0, 900], {"load_kw": [10, 12]}, "2024-06-01 00:00:00"),
        ("mw_heading", [0, 10], {"load_kw": [10, 20]}, ""),
        ("pv_heading", [0, 900], {"microgrid": "school", "solar_kw": [10, 12]}, ""),
        (
            "semicolon_three_decimals",
            [0, 900, 1800],
            {"load_kw": [10.125, 11.234, 12.345]},
            "comma",
        ),
    ],
)
def test_the_samples(cli, name, time_s, series, said):
    expected = {"time_s": time_s, "series": [{"microgrid": "farm"} | series]}
    scenario = tickgrid.load_scenario(HOST, {"profile": FAULTS / f"{name}.csv"})
    assert scenario.as_data()["profile"] == expected
    assert said in cli("check", HOST, "--set", f"profile={FAULTS / name}.csv").err


def test_points_between_tabs_are_asked_about(cli):
    given = ["--set", f"profile={FAULTS}/tab_thousands_points.csv"]
    refusal = cli("check", HOST, *given, code=2).err
    assert "line 3, column farm_load_kw: '1.050' could be 1050 or 1.05" in refusal
    assert "decimal_mark: comma for the first" in refusal
    cli("check", HOST, *given, "--set", "profile.decimal_mark=comma")
    assert read(FAULTS / "tab_thousands_points.csv", decimal_mark="comma")[1] == [950, 1050, 1200]
    assert read(FAULTS / "tab_thousands_points.csv", decimal_mark="point")[1] == [950, 1.05, 1.2]


def serial(at):
    return round((at - datetime(1899, 12, 30)) / timedelta(days=1), 7)


def unix(at):
    return at.replace(tzinfo=timezone.utc).timestamp()


TIMES = {
    "seconds": ([("time", "s")], lambda at, s: [s]),
    "minutes": ([("Time", "min")], lambda at, s: [s / 60]),
    "hours": ([("time_h", "")], lambda at, s: [s / 3600]),
    "cells": ([("When", "")], lambda at, s: [at]),
    "ISO": ([("timestamp", "")], lambda at, s: [at.isoformat()]),
    "ISO in UTC": ([("Time", "")], lambda at, s: [f"{at.isoformat()}.000Z"]),
    "ISO with a zone": ([("", "")], lambda at, s: [f"{at}-05:00"]),
    "Unix": ([("timestamp", "")], lambda at, s: [unix(at)]),
    "Unix in ms": ([("time", "")], lambda at, s: [1000 * unix(at)]),
    "two columns": ([("Datum", ""), ("Uhrzeit", "")], lambda at, s: f"{at:%d.%m.%Y %H:%M}".split()),
    "two of cells": ([("Date", ""), ("Time", "")], lambda at, s: [at.date(), at.time()]),
    "American": ([("Date", "")], lambda at, s: [f"{at:%m/%d/%Y %I:%M %p}"]),
    "wordy": ([("Date", "")], lambda at, s: [f"{at:%d-%b-%Y %H:%M}"]),
    "compact": ([("time", "")], lambda at, s: [f"{at:%Y%m%d%H%M}"]),
    "serial": ([("Date", "")], lambda at, s: [serial(at)]),
    "clock": ([("Time", "")], lambda at, s: [f"{at:%H:%M}"]),
    "interval": ([("MTU", "")], lambda at, s: [f"{at} - {at + timedelta(minutes=15)}"]),
    "parts": (
        [(x, "") for x in ("Month", "Day", "Hour", "Minute")],
        lambda at, s: [at.month, at.day, at.hour, at.minute],
    ),
}
PER_KW = {"W": 1000, "kW": 1, "MW": 0.001, "Wh": 250, "kWh": 0.25, "MWh": 0.00025}
POWERS = st.lists(st.integers(0, 16_000).map(lambda x: x / 8), min_size=4, max_size=4)


@settings(max_examples=400)
@given(
    load_kw=POWERS,
    solar_kw=POWERS,
    time=st.sampled_from(list(TIMES)),
    units=st.tuples(*[st.sampled_from(list(PER_KW))] * 2),
    names=st.sampled_from(
        [("farm_load", "school_solar"), ("Load farm", "School PV"), ("P+", "P-")]
    ),
    style=STYLES,
)
def test_any_mix_of_forms_gives_the_same_scenario(load_kw, solar_kw, time, units, names, style):
    assume(all(min(np.diff(x)) < 0 for x in (load_kw, solar_kw)))  # or energy looks like a counter
    time_s, (headings, cells) = [0, 900, 1800, 2700], TIMES[time]
    rows = [
        [*cells(datetime(2024, 6, 20, 23, 30) + timedelta(seconds=s), s), load, solar, 21, "ok"]
        for s, load, solar in zip(
            time_s,
            [x * PER_KW[units[0]] for x in load_kw],
            [x * PER_KW[units[1]] for x in solar_kw],
            strict=True,
        )
    ]
    headings = [*headings, *zip(names, units, strict=True), ("Temperature", ""), ("Status", "")]
    path, mark = save("day", headings, rows, style)
    keys = {"file": path} | ({"decimal_mark": mark} if misleads(style) else {})
    if names[0] == "P+":
        keys["columns"] = [
            {"column": "p+", "microgrid": "FARM"},
            {"column": "P-", "microgrid": "school", "kind": "pv"},
        ]
    try:
        scenario = tickgrid.load_scenario(HOST, {"profile": keys})
    except tickgrid.InputError as refusal:
        assert f"decimal_mark: {mark}" in str(refusal)
        scenario = tickgrid.load_scenario(HOST, {"profile": keys | {"decimal_mark": mark}})
    series = [
        {"microgrid": "farm", "load_kw": load_kw},
        {"microgrid": "school", "solar_kw": solar_kw},
    ]
    clean = tickgrid.load_scenario(HOST, {"profile": {"time_s": time_s, "series": series}})
    assert scenario.as_data() == clean.as_data()
    assert "the columns temperature, status" in " ".join(scenario.document.notes).lower()


@pytest.mark.parametrize("step_s", [900, 3600])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", (3, 31)),
        ("Europe/Berlin", (10, 27)),
        ("America/New_York", (3, 10)),
        ("America/New_York", (11, 3)),
        ("Australia/Sydney", (4, 7)),
    ],
)
def test_clock_changes(zone, day, step_s):
    first_s = datetime(2024, *day, tzinfo=ZoneInfo(zone)).timestamp()
    moments = [datetime.fromtimestamp(first_s + x * step_s, ZoneInfo(zone)) for x in range(20)]
    for form, keys in (("%F %R", {}), ("%F %R", {"time_zone": zone}), ("%FT%T%z", {})):
        text = "".join(f"{at.strftime(form)},{x}\n" for x, at in enumerate(moments))
        time_s, load_kw, notes = read(f"time,farm_load_kw\n{text}", **keys)
        assert (time_s, load_kw) == ([x * step_s for x in range(20)], list(range(20)))
        assert "The clock changes at line" in notes


def test_an_hour_that_is_missing_on_another_day_is_a_gap():
    rows = "".join(f"2024-03-30 {x},1\n" for x in ("01:15", "01:30", "01:45", "03:00", "03:15"))
    time_s, _, notes = read(f"time,farm_load_kwh\n{rows}")
    assert time_s == [0, 900, 1800, 6300, 7200]
    assert "Gaps in the rows (1; the longest is 4,500 s, after line 4) are bridged" in notes


def test_empty_cells_are_bridged_and_counted():
    _, load_kw, notes = read(
        "time_s,farm_load_kw\n0,\n1,10\n2,\n3,N/A\n5,50\nTotal,60\nEnd of file"
    )
    assert load_kw == [10, 10, 20, 30, 50]
    assert "Empty cells in farm_load_kw are bridged (3, from line 2)" in notes
    assert "Left out: lines 7 to 8 (no time)" in notes


DAYS = "Date,P (kW)\n01/06/2024,1\n02/06/2024,2\n03/06/2024,3\n"
COUNTER = "time_min,P (kWh)\n0,5000\n15,5002\n30,5005\n45,5006\n"


def energies(*kwh):
    return "time_h,P (kWh)\n" + "".join(f"{hour},{x}\n" for hour, x in enumerate(kwh))


def test_what_only_resembles_a_doubtful_file_is_read():
    switched = [2, 2, 0, 0, 2, 2, 0, 2]
    assert read(energies(*switched), columns=FARM)[1] == switched
    assert read("time_s,farm_load_kw\n0,800\n1,9999\n2,7000\n")[1] == [800, 9999, 7000]
    assert read("Time (mm:ss),farm_load_kw\n00:00,1\n01:05,2\n")[0] == [0, 65]
    assert read("Time (hh:mm:ss),farm_load_kw\n00:00:00,1\n00:01:05,2\n")[0] == [0, 65]


@pytest.mark.parametrize(
    ("heading", "kind"),
    [
        *((x, "solar") for x in ("PV1 (kW)", "Photovoltaik (kW)", "SolarPower kW", "Ppv [kW]")),
        *((x, "load") for x in ("Bus 7 kW", "Load2 (kW)", "Active power L1 (15 min, kW)")),
    ],
)
def test_a_heading_tells_solar_from_load(heading, kind):
    content = f'time_s,"{heading}"\n0,1\n'
    _, kw, notes = read(content, columns=[FARM[0] | {"column": heading}])
    assert kw == [1]
    assert f"is {kind} at farm" in notes


def test_the_answers_to_its_questions():
    assert read(DAYS, columns=FARM, date_order="dmy")[0] == [0, 86_400, 172_800]
    assert read(DAYS, columns=FARM, date_order="mdy")[0] == [0, 31 * 86_400, 60 * 86_400]
    assert read(COUNTER, columns=[FARM[0] | {"cumulative": True}])[1] == [8, 12, 4, 4]
    assert read("time,P\n0,1\n2,3\n", columns=[FARM[0] | {"unit": "MW"}], time_unit="min")[:2] == (
        [0, 120],
        [1000, 3000],
    )


def test_a_window_is_scaled_and_played_faster():
    rows = "".join(f"2024-06-01T{hour:02}:00+02:00,{10 * hour}\n" for hour in range(23, -1, -1))
    keys = {"columns": [FARM[0] | {"scale": 0.5}], "end": "2024-06-01 12:00Z", "speed": 360}
    for start in ("2024-06-01 11:30", "11:30", 41_400):
        time_s, load_kw, notes = read(f"time,P [kW]\n{rows}", start=start, **keys)
        assert (time_s, load_kw) == ([0, 5, 15, 25], [57.5, 60, 65, 70])
    assert "newest row comes first" in notes


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (DAYS, {"columns": FARM}, "line 2, column Date: in '01/06/2024' day and month could be"),
        (DAYS.replace("/", "."), {"columns": FARM}, "date_order: dmy for 2024-06-01, or"),
        (DAYS.replace("02/", "32/"), {"columns": FARM}, "line 3, column Date: '32/06/2024' is not"),
        (COUNTER, {"columns": FARM}, "it keeps rising, as a meter's counter does"),
        (COUNTER, {}, "no heading names a microgrid"),
        (COUNTER, {"columns": [FARM[0] | {"unit": "kW"}]}, "its unit is not the kw given"),
        (COUNTER, {"columns": [{"column": "P"}]}, "profile.columns[0]: needs one place"),
        (COUNTER, {"columns": [{"column": "Q", "bus": "x"}]}, "there is no bus 'x'"),
        (COUNTER, {"colums": FARM}, "profile.colums: unknown key. Did you mean 'columns'?"),
        ("time_s,P (W/m²)\n0,1\n", {"columns": FARM}, "it has no unit"),
        *(
            (f"time_s,P {unit}\n0,1\n", {"columns": FARM}, "any factor as its scale")
            for unit in ("(0.1 kW)", "(kW x10)", "[1000 kWh]", "(x1000 W)", "(kW) x 10", "(mW)")
        ),
        *(
            (energies(*kwh), {"columns": FARM}, "it keeps rising")
            for kwh in ([1, 2, 3, 4, 5, 0, 1], [10.1, 10.2, 0, 10.7], [44, 45, 46, 47, 0.5, 1, 2])
        ),
        ("time_s,farm_load_kw\n0,5\n1,-999\n2,7\n", {}, "line 3, column farm_load_kw: -999 is far"),
        ("Time (mm:ss),farm_load_kw\n00:00:05,1\n", {}, "is not minutes:seconds"),
        ("time_s,P (kvar),x_kw\n0,1,2\n", {"columns": FARM}, "it has no unit"),
        (
            "time_s,Yield (kW)\n0,1\n",
            {"columns": [FARM[0] | {"column": "yield"}]},
            "load or output",
        ),
        ("time_s,farm_lod_mw\n0,1\n", {}, "Did you mean 'farm_load_mw'?"),
        ("time_s,farm_wind_kw\n0,1\n", {}, "it could be load or output"),
        ("time_s,farm_load\n0,1\n", {}, "it has no unit"),
        ("time_s,farm_pv_kw,farm_solar_w\n0,1,2\n", {}, "farm_pv_kw gives the same"),
        ("time,farm_load_kw\n0,1\n15,1\n", {}, "the time has no unit"),
        (
            "time_s,farm_load_kwh\n0,2\n10,1\n20,2\n25,1\n",
            {},
            "line 5, column farm_load_kwh: energy",
        ),
        ("time,farm_load_kw\n2024-06-01 01:00,1\n2024-06-01 01:00,1\n", {}, "Times must rise"),
        ("time_h,farm_load_kw\n1,1\n2,1\n", {}, "they do not overlap"),
        (
            "time_h,farm_load_kw\n1,1\n2,1\n",
            {"start": "03:00"},
            "no rows lie between start and end",
        ),
        ("time_s,farm_load_kw\n0,1.5\n", {"decimal_mark": "comma"}, "another decimal mark"),
        ("time_s;farm_load_kw\n0,5;1.050\n", {}, "'1.050' could be 1050 or 1.05"),
    ],
)
def test_what_cannot_be_trusted_is_refused(content, keys, message):
    with pytest.raises(tickgrid.InputError) as refusal:
        read(content, **keys)
    assert message in str(refusal.value)


@pytest.mark.slow
def test_a_week_of_minutes_for_fifty_microgrids_is_within_the_limits(monkeypatch):
    names = [f"mg{number}" for number in range(50)]
    values = np.random.default_rng(1).uniform(0, 40, (7 * 24 * 60, 100)).round(3)
    header = ",".join(["time_min", *(f"{x}_{kind}_kw" for x in names for kind in ("load", "pv"))])
    table = np.column_stack([np.arange(len(values)), values])
    np.savetxt("week.csv", table, "%.8g", ",", header=header, comments="")
    microgrids = [{"name": x, "cost": {"a": 1}, "p_max_kw": 90, "load_kw": 40} for x in names]
    data = {"duration_s": 1, "microgrids": microgrids, "profile": "week.csv"}
    scenario = tickgrid.load_scenario(data)
    assert scenario.profile.series[-1].solar_kw == values[:, -1].tolist()
    assert len(json.dumps(scenario.as_data())) < 16 * 2**20  # so a bag's scenario can be read again

    monkeypatch.setattr("mg_scenario.tables.profile.MAX_VALUES", 5)
    with pytest.raises(tickgrid.InputError, match="3 rows of 2 columns are over the limit"):
        read("time_s,farm_load_kw\n0,1\n1,1\n2,1\n")


@pytest.mark.parametrize("model", ["phasor", "detailed"])
def test_a_column_at_a_bus_ends_where_a_step_at_that_bus_does(model):
    Path("day.csv").write_text("time_s,R11_load_kw,C13 PV (W)\n0,5,0\n1,5,0\n2,25,8000\n")
    common = {"plant.model": model, "duration_s": 8, "control.steps": "auto"}
    run = tickgrid.simulate("paper", common | {"profile": "day.csv", "events": []})
    steps = [
        {"at_s": 0, "type": "load_step", "bus": x, "kw": y} for x, y in [("R11", 25), ("C13", -8)]
    ]
    stepped = tickgrid.simulate("paper", common | {"events": steps})
    assert np.ptp(run.generation_kw[run.time_s < 1], axis=0).max() < 1e-3
    np.testing.assert_allclose(run.demand_kw, np.interp(run.time_s, [1, 2], [341.01, 353.01]))
    np.testing.assert_allclose(run.generation_kw[-1], stepped.generation_kw[-1], atol=0.02)
    np.testing.assert_allclose(run.bus_voltage_pu[-1], stepped.bus_voltage_pu[-1], atol=1e-4)


def test_how_a_file_was_read_stays_with_the_run(cli):
    cli("sim", HOST, "--set", f"profile={FAULTS}/epoch_seconds.csv", "--out", "run")
    summary = tickgrid.summarize(tickgrid.load_bag("run"))
    assert "epoch_seconds.csv: time_s is read as Unix time." in summary["notes"]
    assert "read as Unix time" in Path("run/report.html").read_text()
