"""Exports that are easy to misread: each is read right, or refused with the key that settles it."""

# ruff: noqa: E501 (the tables of cases read best with one on each line)

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pings import linux_log
from support import DATA, FAULTS

import tickgrid

HOST = FAULTS / "host.yaml"
EXPORTS = DATA / "exports"


def saved(content):
    """Text goes into a file. Anything else is the name of a sample, or from pandas."""
    if isinstance(content, str) and "\n" in content:
        Path("data.csv").write_text(content, "utf-8")
        return "data.csv"
    return EXPORTS / content if isinstance(content, str) else content


def farm(column, **keys):
    return {"columns": [{"column": column, "microgrid": "farm", **keys}]}


def notes_of(scenario):
    return " ".join(scenario.document.notes)


def profile(content, **keys):
    """The times, the first series and the notes."""
    scenario = tickgrid.load_scenario(HOST, {"profile": {"file": saved(content), **keys}})
    series = scenario.profile.series[0]
    return scenario.profile.time_s, series.load_kw or series.solar_kw, notes_of(scenario)


def trace(content, **keys):
    given = {"communication.delay_trace": {"file": saved(content), **keys}}
    scenario = tickgrid.load_scenario(HOST, given)
    return scenario.communication.delay_trace, notes_of(scenario)


def quarters(heading, *values):
    rows = [f"2024-06-20 {11 + x // 4}:{15 * (x % 4):02},{value}" for x, value in enumerate(values)]
    return "\n".join([f"Time,{heading}", *rows])


def refusal(read, *arguments, **keys):
    with pytest.raises(tickgrid.InputError) as refused:
        read(*arguments, **keys)
    return str(refused.value)


GROUPED = "Site;;\n;Roof;Barn\n;PV;Load\nTime;kW;kW\n20.06.2024 11:00;3;7\n20.06.2024 11:05;4;8\n"
PVWATTS = '"Latitude","17.2\t"\n\ntime_h,farm_pv_w\n' + "".join(f"{x},500\n" for x in range(20_000))
READ = {
    "kw_dot_h": ("kw_dot_h.csv", farm("Consumption"), [20, 24, 16, 28]),
    **{
        unit: (quarters(f"Use ({unit})", 5, 4), farm("Use"), [20, 16])
        for unit in ("kW h", "kW-hr", "kW*h", "kW.h", "kilowatt-hours")
    },
    "phase_w": ("phase_w.csv", farm("Power (kW) phase W"), [41, 43]),
    "a wing": (quarters("Load kW wing W", 41, 43), farm("2"), [41, 43]),
    "hourly power": (quarters("Load [kW](Hourly)", 41, 43), farm("Load"), [41, 43]),
    "case_labels": ("case_labels.csv", {}, [0, 80, 40, -30, 0]),
    "a remark": ("remark,time_s,farm_load_kw\ntotal,0,5\nsum,1,6\nmax,2,7\n", {}, [5, 6, 7]),
    "real_9999": ("real_9999.csv", {}, [0, 500, 9999]),
    "a real -999": ("time_s,farm_load_kw\n0,-900\n1,-999\n2,100\n", {}, [-900, -999, 100]),
    "inverter_rows": ("inverter_rows.csv", farm("TotalPower", kind="solar", unit="W"), [4.2, 4.3]),
    "grouped headings": (GROUPED, farm("Barn"), [7, 8]),
    "unavailable": ("unavailable.csv", farm("state", unit="W"), [0.4, 0.41, 0.42]),
    "unknown": (quarters("farm_load_kw", 1, "Unknown", 3), {}, [1, 2, 3]),
    "a quoted tab in a long file": (PVWATTS, {}, [0.5] * 20_000),
    "a quoted semicolon in a long file": (
        '"Site","north;"\ntime_s,farm_load_kw\n' + "".join(f"{x},7\n" for x in range(30_000)),
        {},
        [7] * 30_000,
    ),
    "a cost that follows the power": (
        quarters("P (kW),Cost", *["1,$0.30", "9,$2.70"] * 6),
        farm("P"),
        [1, 9] * 6,
    ),
    "an interval's start and end": (
        "From,To,P (kW)\n11:00,11:15,1\n11:15,11:30,2\n11:30,11:45,3\n",
        farm("P"),
        [1, 2, 3],
    ),
    "a unit in each row": (quarters("Value,Unit", "500,Wh", "250,Wh"), farm("value"), [2, 1]),
    "the unit again in a row of units": (
        "time_s,farm_load_w\ns,W\n0,500\n1,250\n",
        {},
        [0.5, 0.25],
    ),
    "a name without its unit": (quarters("Import T1 kW", 1, 2), farm("Import T1"), [1, 2]),
    "a status": (
        quarters("P (kW),Status", "5,ok", "6,est", "5,ok", "7,est"),
        farm("P"),
        [5, 6, 5, 7],
    ),
    "daily totals": (
        "Date;Time;P (kW)\n20.06.2024;23:00;1\n20.06.2024;Total;1\n21.06.2024;00:00;2\n;Sum;3\n",
        farm("P"),
        [1, 2],
    ),
}


@pytest.mark.parametrize(("content", "keys", "kw"), READ.values(), ids=READ)
def test_it_is_read(content, keys, kw):
    assert profile(content, **keys)[1] == kw


@pytest.mark.parametrize("name", ["upper_west", "per_kw", "million", "mw", "x10", "w"])
def test_no_word_in_a_microgrids_name_is_taken_for_a_unit(name):
    content = (EXPORTS / "upper_west.csv").read_text().replace("upper_west", name)
    scenario = tickgrid.load_scenario(
        HOST, {"microgrids.0.name": name, "events": [], "profile": saved(content)}
    )
    assert scenario.profile.series[0].load_kw == [0, 150]


SAME_TIMES = "time_s,box,P (kW)\n0,a,1\n0,b,5\n1,a,2\n1,b,6\n"
TAKING_TURNS = "time_s,what,P (kW)\n0,x,100\n1,y,5\n2,x,101\n3,y,6\n4,x,102\n"
OWN_TIMES = "time_s,Load (kW),pv_time_s,PV (kW)\n0,50,0,10\n1,51,10,20\n2,52,20,30\n"
# The file, its keys, the key that the refusal names, the answer, and the times and the powers.
ASKED = {
    "minus_999": ("minus_999.csv", farm("Load"), "line 4", {"no_reading": -999}, None, [420, 455, 462.5, 470]),
    "int32_min": ("int32_min.csv", farm("PV"), "line 4", {"no_reading": [-(2**31)]}, None, [4.2, 4.3, 4.2, 4.1]),
    "a scaled marker": (quarters("P (kW)", 4, 6553.5, 6), farm("P"), "6553.5", {"no_reading": 6553.5}, None, [4, 5, 6]),
    "a real spike": (quarters("P (kW)", 4, 9999, 6), farm("P"), "9999", {"no_reading": []}, None, [4, 9999, 6]),
    "a word": (quarters("P (kW)", 4, "Err", 6), farm("P"), "'Err'", {"no_reading": "err"}, None, [4, 5, 6]),
    "two_sensors": ("two_sensors.csv", farm("state", unit="W"), "sensor.pv", {"where": {"entity_id": "sensor.load"}}, [0, 10], [4, 4.1]),
    "the same times": (SAME_TIMES, farm("P"), "a, b", {"where": {"box": "b"}}, [0, 1], [5, 6]),
    "taking turns": (TAKING_TURNS, farm("P"), "x, y", {"where": {"what": "y"}}, [1, 3], [5, 6]),
    "one series after all": (TAKING_TURNS, farm("P"), "x, y", {"where": {"what": ["x", "y"]}}, None, [100, 5, 101, 6, 102]),
    "own_time_column": ("own_time_column.csv", farm("PV"), "PV Time", {"time_column": "PV Time"}, [0, 10, 20], [10, 20, 30]),
    "own elapsed time": (OWN_TIMES, farm("PV"), "pv_time_s", {"time_column": 3}, [0, 10, 20], [10, 20, 30]),
    "one_column": ("one_column.csv", farm("Facility"), "no column of time", {"interval_s": 3600}, [0, 3600, 7200], [700.5, 690.2, 710.9]),
    "an empty line": ("farm_load_kw\n1\n\n3\n", {}, "no column of time", {"interval_s": 5}, [0, 10], [1, 3]),
    "a comment and double spacing": ("farm_load_kw\n\n1\n\n2\n# moved\n\n#N/A\n\n4\n", {}, "no column of time", {"interval_s": 5}, [0, 5, 10, 15], [1, 2, 3, 4]),
    "no header": ("0;1,5\n5;2,5\n", farm(2, unit="kW") | {"time_column": 1, "time_unit": "s"}, "no header", {"header_rows": 0}, [0, 5], [1.5, 2.5]),
    "one number or two": ("700,5\n690,2\n", farm(1, unit="kW") | {"header_rows": 0, "interval_s": 1}, "two cells", {"delimiter": "semicolon"}, None, [700.5, 690.2]),
    "a title for a header": ("Hops\n1,gateway\nSamples\n0,4,1.5\n5,4,2.5\n", farm(3, unit="kW") | {"time_column": 1, "time_unit": "s"}, "no header", {"header_rows": 3}, [0, 5], [1.5, 2.5]),
    "a remark among the rows": ("time_s,farm_load_kw\n0,1\nrestarted,\n2,3\n", {}, "line 3", {"skip_lines": "restart"}, [0, 2], [1, 3]),
    "a net meter": (quarters("Reading (kWh)", 900, 901, 900.5, 902), farm(2, cumulative=True), "falls", farm(2, cumulative=True, net=True), None, [4, -2, 6, 6]),
    "a counter with dips": (quarters("E (kWh)", 900, 901, 900.5, 902), farm(2), "cumulative: true", farm(2, cumulative=True, net=True), None, [4, -2, 6, 6]),
    "a column of units": (quarters("Value,Unit", "1,kW", "1500,W", "2,kW"), farm(2), "W, kW", {"where": {"Unit": "kW"}}, [0, 1800], [1, 2]),
    "a night without rows": ("time_h,farm_pv_kwh\n0,2\n1,1\n2,2\n14,2\n15,1\n", {}, "8 kWh are metered", {"empty": "zero"}, [3600 * x for x in (0, 1, 2, 3, 13, 14, 15)], [2, 1, 2, 0, 0, 2, 1]),
}  # fmt: skip


@pytest.mark.parametrize(
    ("content", "keys", "words", "answer", "time_s", "kw"), ASKED.values(), ids=ASKED
)
def test_it_is_asked_about_and_the_answer_reads_it(content, keys, words, answer, time_s, kw):
    message = refusal(profile, content, **keys)
    assert words in message
    assert next(iter(answer)) in message
    found_s, found_kw, _ = profile(content, **keys | answer)
    assert found_kw == kw
    assert found_s == time_s or time_s is None


@pytest.mark.parametrize(
    "heading",
    ["P (kW/h)", "P (kVA) W", "Power phase W", "E (kW·s)", "E (W min)", "P (kWp)", "P in 1000 kW",
     "P (10^3 W)", "P (€/kWh)", "P (kW) (MW)", "P (кВт)", "P (mWh)", "P (W m-2)", "P kW per kWp"],
)  # fmt: skip
def test_what_is_not_in_the_grammar_of_units_is_asked_for(heading):
    assert "give its unit" in refusal(profile, quarters(heading, 1, 2), **farm(2, kind="load"))


def test_a_phase_w_beside_u_and_v_is_no_watt():
    assert "give its unit" in refusal(profile, quarters("P_U,P_V,P_W", "1,2,3"), **farm("P_W"))


def test_each_series_of_one_file_may_have_its_own_rows_and_time():
    uses = [
        {"column": "state", "unit": "W", "microgrid": "farm", "where": {"entity_id": x}}
        for x in ("sensor.load", "sensor.pv")
    ]
    given = {"profile": {"file": EXPORTS / "two_sensors.csv", "columns": uses}}
    read = tickgrid.load_scenario(HOST, given).profile
    assert read.time_s == [0, 5.5, 10, 15.5]
    assert read.series[0].load_kw == [4, 4.055, 4.1, 4.1]
    assert read.series[0].solar_kw == [0.9, 0.9, 0.9045, 0.91]


@pytest.mark.parametrize(
    ("content", "column", "metered_kwh"),
    [
        ("counter_gap.csv", "Meter reading", 40),
        ("time_min,E (kWh)\n0,0\n10,1\n11,4\n21,5\n31,6\n400,6\n401,9\n411,10\n", "E", 10),
    ],
)
def test_a_counter_plays_the_energy_that_it_metered(content, column, metered_kwh):
    time_s, kw, _ = profile(content, **farm(column, cumulative=True))
    played_kwh = np.interp(np.arange(time_s[-1]) + 0.5, time_s, kw).sum() / 3600
    assert played_kwh == pytest.approx(metered_kwh, rel=0.01)


@pytest.mark.parametrize(
    ("empty", "kw"), [(None, [1, 2, 3]), ("zero", [1, 0, 3]), ("hold", [1, 1, 3])]
)
def test_what_an_empty_cell_means(empty, kw):
    assert profile(quarters("farm_load_kw", 1, "", 3), empty=empty)[1] == kw


def renamed(name):
    return (EXPORTS / name).read_text().replace("mg1", "farm")


@pytest.mark.parametrize(
    "content",
    [
        renamed("unix_with_zone.csv"),
        "time,farm_load_kw\n2024-06-20T08:00Z,8\n2024-06-20T12:00Z,12\n",
    ],
    ids=["Unix", "ISO"],
)
def test_start_is_on_the_clock_of_the_time_zone(content):
    assert profile(content, time_zone="Europe/Berlin", start="2024-06-20 11:00")[1][0] == 9


NEW_YORK = ["00:30", "01:00", "01:00", "01:30", "01:30", "02:00"]
CLOCK_CHANGES = {
    "sorted": ("repeated_hour_sorted.csv", farm("Load") | {"time_zone": "Europe/Lisbon"}, 1800, [3, 3, 3, 2, 2, 3, 4, 5]),
    "sorted in New York": ("time,farm_load_kw\n" + "".join(f"2024-11-03 {x},{i}\n" for i, x in enumerate(NEW_YORK)), {"time_zone": "America/New_York"}, 1800, [0, 1, 3, 2, 4, 5]),
    "by the interval's end": (renamed("berlin_autumn_ending.csv"), {"time_zone": "Europe/Berlin"}, 900, list(range(24))),
    "the same with no zone": (renamed("berlin_autumn_ending.csv"), {}, 900, list(range(24))),
    "offsets": ("time,farm_load_kw\n2024-10-27T02:45+02:00,1\n2024-10-27T02:00+01:00,2\n", {}, 900, [1, 2]),
    "offsets sorted as text": ("time,farm_load_kw\n2024-10-27T02:00+01:00,3\n2024-10-27T02:00+02:00,1\n2024-10-27T02:30+01:00,4\n2024-10-27T02:30+02:00,2\n2024-10-27T03:00+01:00,5\n", {}, 1800, [1, 2, 3, 4, 5]),
}  # fmt: skip


@pytest.mark.parametrize(
    ("content", "keys", "step_s", "kw"), CLOCK_CHANGES.values(), ids=CLOCK_CHANGES
)
def test_the_hour_that_comes_twice(content, keys, step_s, kw):
    assert profile(content, **keys)[:2] == ([step_s * x for x in range(len(kw))], kw)


def test_a_status_is_not_blamed_for_the_hour_that_comes_twice():
    times = pd.date_range("2024-10-20", "2024-10-28", freq="15min", tz="Europe/Brussels")
    clocks = sorted(times.strftime("%Y-%m-%d %H:%M"))
    rows = [f"{clock},1,{'read' if row else 'estimated'}\n" for row, clock in enumerate(clocks)]
    content = "time,farm_load_kw,status\n" + "".join(rows)
    assert "check time_zone" in refusal(profile, content)
    assert np.ptp(np.diff(profile(content, time_zone="Europe/Brussels")[0])) == 0


@pytest.mark.parametrize(
    "flaw",
    ["2024-06-20 11:15,oops", "2024-06-20 11:15,-9999", "2024-06-20 11:00,2", "2042-06-20 11:15,2",
     "20 past,2", "2024-06-20 11:15,2,5", ",2"],
)  # fmt: skip
def test_a_flaw_outside_the_window_is_a_note_and_inside_it_an_error(flaw):
    content = quarters("farm_load_kw", *range(1, 9)).replace("2024-06-20 11:15,2", flaw)
    _, kw, notes = profile(content, start="12:00", end="12:30")
    assert kw == [5, 6, 7]
    assert "Flaws outside the window, at line 3." in notes
    for window in ({}, {"start": "11:10", "end": "12:30"}):
        assert "line 3" in refusal(profile, content, **window)


def test_a_counters_reset_and_another_interval_outside_the_window_do_no_harm():
    reset = quarters("E (kWh)", 900, 905, 1, 3, 6, 10)
    assert profile(reset, **farm("E", cumulative=True), start="11:30")[1] == [8, 12, 16, 16]
    assert "line 4" in refusal(profile, reset, **farm("E", cumulative=True))
    minutes = [*range(0, 600, 60), *range(600, 700, 15)]
    mixed = "time_min,farm_load_kwh\n" + "".join(f"{x},{1 + x % 2}\n" for x in minutes)
    assert profile(mixed, start=600 * 60)[1][:2] == [4, 8]
    assert profile(mixed, end=300 * 60)[1][:2] == [1, 1]


def test_a_quote_that_stays_open_swallows_no_row():
    content = 'time_s,farm_load_kw,remark\n0,1,"5 inch\n1,2,\n2,3,"\n3,4,\n'
    assert "line 2: a quotation mark is not closed" in refusal(profile, content)


@pytest.mark.slow
def test_a_long_file_is_refused_by_its_rows_and_not_by_its_empty_lines():
    rows = "".join(f"{x},1,2\n" for x in range(700_000))
    header = "time_s,farm_load_kw,school_load_kw\n"
    assert "700,000 rows of 3 columns are over the limit" in refusal(profile, header + rows)
    assert profile(f"{header}0,1,2\n1,3,4\n" + ",,\n" * 700_000)[1] == [1, 3]


def test_check_and_the_report_show_what_was_read(cli):
    content = "Meter 7\n\n" + quarters(
        "farm_load_kwh,school_pv_w,Volts", "5,0,1", "3,8000,1", "4,0,1"
    )
    given = ["--set", f"profile={saved(content)}", "--set", "profile.speed=300"]
    lines = [
        "Left out: line 1 (above the rows).",
        "Left out: the columns Volts.",
        "farm_load_kwh is load at farm, in kWh, every 900 s: lowest 12, mean 15 and highest 20 kW.",
        "school_pv_w is solar at school, in W, every 900 s: lowest 0, mean 4 and highest 8 kW.",
    ]
    checked = cli("check", HOST, *given).err
    cli("sim", HOST, *given, "--out", "run", figures=True)
    page = Path("run/report.html").read_text()
    assert all(line in checked and line in page for line in lines)
    assert all(Path(f"run/figures/profile_{x}.png").exists() for x in ("load", "solar"))


def windows(*lines):
    return "\n".join(["Pinging 192.0.2.1 with 32 bytes of data:", *lines, ""])


REPLY = "Reply from 192.0.2.1: bytes=32 time=20ms TTL=64"
TOTALS = (
    "Ping statistics for 192.0.2.1:\n    Packets: Sent = {}, Received = {}, Lost = {} (33% loss),"
)
A_THIRD_LOST = [10, 10.5, None, 11, None, 10]
ROUTER = (EXPORTS / "router_indented.log").read_text()
FPING = (EXPORTS / "fping.log").read_text()
LOGS = {
    "router_indented": ("router_indented.log", A_THIRD_LOST),
    "lost at the end, with no totals": (ROUTER.partition("    Reply from 192.0.2.1: bytes=56 Sequence=6")[0], A_THIRD_LOST[:5]),
    "indented, with no numbers": (windows(f"  {REPLY}", "  Request timed out.", f"  {REPLY}"), [10, None, 10]),
    "router_table": ("router_table.log", [10, None, 150]),
    "a table in µs": ("  SEQ HOST SIZE TTL TIME STATUS\n 0 192.0.2.1 56 57 2ms500us\n 1 192.0.2.9 84 64 1ms host unreachable\n 2 192.0.2.1 56 57 400us\n", [1.25, None, 0.2]),
    "windows_spanish": ("windows_spanish.log", [1, 0.5, 0.5, 0.5]),
    "French": ("Envoi d'une requête 'Ping' 192.0.2.1 avec 32 octets de données :\nRéponse de 192.0.2.1 : octets=32 temps=20 ms TTL=64\nDélai d'attente de la demande dépassé.\nRéponse de 192.0.2.1 : octets=32 temps<1ms TTL=64\n\nStatistiques Ping pour 192.0.2.1:\n    Paquets : envoyés = 3, reçus = 2, perdus = 1 (perte 33%),\nDurée approximative des boucles en millisecondes :\n    Minimum = 0ms, Maximum = 20ms, Moyenne = 10ms\n", [10, None, 0.5]),
    "Portuguese": ("Disparando 192.0.2.1 com 32 bytes de dados:\nResposta de 192.0.2.1: bytes=32 tempo=6ms TTL=64\nEsgotado o tempo limite do pedido.\n\nEstatísticas do Ping para 192.0.2.1:\n    Pacotes: Enviados = 2, Recebidos = 1, Perdidos = 1 (50% de\n             perda),\n", [3, None]),
    "windows_japanese": ("windows_japanese.log", A_THIRD_LOST),
    "Russian": ("Обмен пакетами с 192.0.2.1 по с 32 байтами данных:\nОтвет от 192.0.2.1: число байт=32 время=20мс TTL=64\nПревышен интервал ожидания для запроса.\n\nСтатистика Ping для 192.0.2.1:\n    Пакетов: отправлено = 2, получено = 1, потеряно = 1\n    (50% потерь)\nПриблизительное время приема-передачи в мс:\n    Минимальное = 20мсек, Максимальное = 20 мсек, Среднее = 20 мсек\n", [10, None]),
    "linux_cs": ("linux_cs.log", [7.1] * 3 + [None] * 3 + [7.1] * 4),
    "another translation": (linux_log([20, None, 22, None]).replace("icmp_seq", "järj").replace("time=", "aika="), [10, None, 11, None]),
    "fping": ("fping.log", A_THIRD_LOST),
    "fping with totals": ("a.example : [0], 64 bytes, 20.0 ms (20.0 avg, 0% loss)\n\na.example : xmt/rcv/%loss = 2/1/50%\n", [10, None]),
    "a script's time on each line": ("".join(f"20.06.2024 11:00:0{x} - {y}\n" for x, y in enumerate(["", *windows(REPLY, "Request timed out.", REPLY, TOTALS.format(3, 2, 1)).split("\n")])), [10, None, 10]),
    "an error counts as received": (windows(REPLY, "Reply from 192.0.2.9: Destination host unreachable.", TOTALS.format(2, 2, 0)), [10, None]),
    "two runs of Windows": (2 * windows(REPLY, TOTALS.format(1, 1, 0)), [10, 10]),
    "macOS": ("PING a (192.0.2.1): 56 data bytes\nRequest timeout for icmp_seq 0\n64 bytes from 192.0.2.1: icmp_seq=1 ttl=64 time=20.0 ms\n^C\n--- a ping statistics ---\n3 packets transmitted, 1 packets received, 66.7% packet loss\nround-trip min/avg/max/stddev = 20/20/20/0 ms\n", [None, 10, None]),
    "Chinese": ("64 字节，来自 192.0.2.1: icmp_seq=1 ttl=64 时间=1.5 毫秒\n已发送 2 个包， 已接收 1 个包, 50% 包丢失, 耗时 1001 毫秒\n", [0.75, None]),
    "down": ("time_s,rtt_ms,status\n0,1,UP\n1,0,DOWN\n2,9,DestinationHostUnreachable\n", [0.5, None, None]),
    "a remark in a table": ("time_s,rtt_ms,remark\n0,20,\n1,22,nothing lost in the failover\n", [10, 11]),
    "a table's own sequence": ("time_s,seq,rtt_ms\n0,1,20\n1,2,22\n4,5,24\n", [10, 11, None, 12]),
    "tabs and spaces": ("time_s   delay_ms\n0 \t 5\n1    6\n", [5, 6]),
}  # fmt: skip


@pytest.mark.parametrize(("content", "delay_ms"), LOGS.values(), ids=LOGS)
def test_a_log_is_read(content, delay_ms):
    assert trace(content)[0].delay_ms == delay_ms


def test_a_table_between_spaces():
    read, _ = trace("spaces_trace.txt", time_column="pub_time(ms)", round_trip=True)
    assert read.delay_ms == [16, 11.5, 9]


LINUX = linux_log([20, 22, 24])
TWO_HOSTS = "time_s,host,rtt_ms\n0,a,20\n1,b,22\n2,a,24\n3,b,26\n"
LOGS_ASKED = {
    "an unknown line": (windows(REPLY, "no luck 7", REPLY), {"no_reading": "luck"}, [10, None, 10]),
    "a remark": (windows(REPLY, "moved the mast", REPLY), {"skip_lines": "mast"}, [10, 10]),
    "an unknown end": (LINUX.partition("\n---")[0] + "vypršel\n", {"no_reading": "vypršel"}, [10, 11, 12, None]),
    "a reply is missing": (LINUX.replace("64 bytes from 192.0.2.7: icmp_seq=2 ttl=57 time=22 ms\n", ""), {"skip_lines": "transmitted"}, [10, None, 12]),
    "losses were filtered out": (windows(REPLY, REPLY, TOTALS.format(6, 2, 4)), {"skip_lines": "Packets"}, [10, 10]),
    "two hosts of fping": (FPING + FPING.replace("2.1 :", "2.10 :"), {"where": {"host": "192.0.2.1"}}, A_THIRD_LOST),
    "two hosts in a table": (TWO_HOSTS, {"where": {"host": "b"}}, [11, 13]),
    "a loss of no unit": ("time_s,rtt_ms,loss\n0,20,0\n1,22,2\n", {"loss_unit": "percent"}, [10, 11]),
    "an unknown status": ("time_s,rtt_ms,Status\n0,20,Erfolg\n1,900,Fehler\n2,22,Erfolg\n", {"no_reading": "Fehler"}, [10, None, 11]),
    "hosts under any heading": (TWO_HOSTS.replace("host", "to").replace(",a,", ",192.0.2.1,"), {"where": {"to": "b"}}, [11, 13]),
    "no time": ("rtt_ms\n20\n22\n", {"interval_s": 0.2}, [10, 11]),
    "a marker": ("time_s,rtt_ms\n0,20\n1,9999\n2,22\n", {"no_reading": 9999}, [10, None, 11]),
}  # fmt: skip


@pytest.mark.parametrize(("content", "answer", "delay_ms"), LOGS_ASKED.values(), ids=LOGS_ASKED)
def test_a_log_is_asked_about_and_the_answer_reads_it(content, answer, delay_ms):
    assert next(iter(answer)) in refusal(trace, content)
    assert trace(content, **answer)[0].delay_ms == delay_ms


def test_a_loss_rate_is_no_outage_and_the_link_loses_it():
    read, _ = trace("loss_percent.csv")
    assert (read.delay_ms, read.loss) == ([10, 10.5, 11, 10.5], 0.0075)
    content = "time_s,rtt_ms,packet loss\n0,20,20%\n10,20,40%\n20,20,100%\n"
    run = tickgrid.simulate("paper", {"communication.delay_trace": saved(content)})
    assert run.scenario.communication.delay_trace.delay_ms == [10, 10, None]
    arrived = sum(len(messages.time_s) for messages in run.received.values())
    assert arrived / sum(run.messages_sent.values()) == pytest.approx(0.7, abs=0.02)


def test_counts_of_sent_and_received_pings_give_the_loss():
    assert trace("time_s,rtt_ms,sent,received\n0,20,10,10\n10,20,10,5\n")[0].loss == 0.25


@pytest.mark.parametrize(
    ("read", "content", "words"),
    [
        (trace, LINUX.replace("ms\n64", "ms64", 1), "no single reply"),
        (
            trace,
            LINUX.replace("\n64", "\nping: sendmsg: Network is unreachable\n64"),
            "tell of a lost ping",
        ),
        (
            profile,
            "time,farm_load_kw\n2024-02-28,1\n" + "".join(f"Mär {x} 2024,2\n" for x in range(1, 9)),
            "line 3",
        ),
        (profile, "time_s,farm_load_kw\ns,W\n0,500\n1,250\n", "two units, kW and W"),
        (profile, "200,site,E1,KWH,30\n300,20240620" + ",0.5" * 48 + ",A\n", "a whole day"),
        (profile, "100,NEM12,202406200000\n300,20240620,1,2\n", "each row holds a whole day"),
        (
            profile,
            "Date," + ",".join(f"{x}:00" for x in range(24)) + "\n2024-06-20" + ",1" * 24,
            "whole day",
        ),
        (
            profile,
            "time_s,farm_load_w,Note\n0,900,\n1,1,250,\n",
            "line 3: more cells than headings",
        ),
    ],
)
def test_what_no_key_can_mend_is_refused_with_the_remedy(read, content, words):
    assert words in refusal(read, content)


BERLIN = pd.date_range("2024-10-27 01:30", periods=4, freq="30min", tz="Europe/Berlin")
INDEXES = {
    "zoned": BERLIN,
    "plain": pd.date_range("2024-06-20", periods=4, freq="30min"),
    "elapsed": pd.to_timedelta([0, 30, 60, 90], "min"),
    "periods": pd.period_range("2024-06-20", periods=4, freq="30min"),
    "named": pd.Index([0, 0.5, 1, 1.5], name="time_h"),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_a_series_or_a_dataframe_is_a_profile(index):
    series = pd.Series([1.125, None, 3.125, 4], index, name="farm_load_kw")
    expected = [0, 1800, 3600, 5400], [1.125, 2.125, 3.125, 4]
    assert profile(series)[:2] == expected
    assert profile(series.rename(None) * 1000, **farm("value", unit="W"))[:2] == expected
    data = tickgrid.load_scenario(HOST).as_data() | {"profile": series.to_frame()}
    read = tickgrid.load_scenario(data, {"profile.speed": 2}).profile
    assert (read.time_s, read.series[0].load_kw) == ([0, 900, 1800, 2700], expected[1])


def test_from_pandas_a_trace_runs_and_a_bad_table_is_named():
    table = pd.DataFrame({"time_s": [0, 1, 2], "rtt_ms": [40, np.nan, 60]})
    run = tickgrid.simulate("paper", {"communication.delay_trace": table, "duration_s": 2.5})
    assert run.scenario.communication.delay_trace.delay_ms == [20, None, 30]
    assert "the DataFrame: 1 of 3 are lost" in " ".join(tickgrid.summarize(run)["notes"])
    assert trace(table["rtt_ms"], interval_s=2)[0].time_s == [0, 2, 4]
    assert "the Series: found no column of time" in refusal(trace, table["rtt_ms"])
    assert "the DataFrame: it is empty" in refusal(trace, table[:0])
    inline = {
        "time_s": table["time_s"],
        "series": [{"microgrid": "farm", "load_kw": table["time_s"]}],
    }
    assert tickgrid.load_scenario(HOST, {"profile": inline}).profile.time_s == [0, 1, 2]


def test_a_sheet_is_picked_by_its_name():
    book = openpyxl.Workbook()
    for name, kw in (("May", 5), ("June", 6)):
        sheet = book.create_sheet(name)
        sheet.append(["time_s", "farm_load_kw"])
        sheet.append([0, kw])
    book.save("months.xlsx")
    _, kw, notes = profile(Path("months.xlsx"))
    assert (kw, "Only the sheet May is read" in notes) == ([5], True)
    assert profile(Path("months.xlsx"), sheet="june")[1] == [6]
    assert "May, June" in refusal(profile, Path("months.xlsx"), sheet="July")


@pytest.mark.parametrize("command", ["sim", "run"])
@pytest.mark.parametrize(
    ("count", "control"), [(183, {}), (130, {"voltage": {"algorithm": "voltage_dapi"}})]
)
def test_more_topics_than_a_bag_holds_are_refused_before_the_run(cli, command, count, control):
    microgrids = [
        {"name": f"m{x}", "cost": {"a": 1}, "p_max_kw": 9, "load_kw": 5} for x in range(count)
    ]
    scenario = {
        "control": control,
        "duration_s": 1,
        "microgrids": microgrids,
        "communication": {"topology": "complete"},
    }
    Path("many.yaml").write_text(json.dumps(scenario))
    assert "a bag holds 65,535" in cli(command, "many.yaml", "--out", "run", code=2).err
    assert not Path("run").exists()
