"""Known series in random layouts. Each is read exactly, once its questions are answered."""

import random
import re
from collections import Counter
from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from saving import misleads, save
from support import FAULTS

import tickgrid

ROWS = 14
# The words for the date, the time, the load, the meter, a total, and no reading.
LANGUAGES = [
    ("Date", "Time", "Active power", "Meter", "Total", "Bad"),
    ("Datum", "Uhrzeit", "Verbrauch", "Zähler", "Summe", "ungültig"),
    ("Jour", "Heure", "Puissance", "Compteur", "Total", "absent"),
    ("Fecha", "Hora", "Consumo", "Contador", "Total", "sin datos"),
    ("日付", "時刻", "需要", "計器", "合計", "欠測"),
]
# As it is written, the key `unit`, the number for 1 kW during an hour, and the key `scale`.
UNITS = [
    *((x, "kW", 1, 1) for x in ("kW", "KW", "kilowatts", "kW avg", "кВт", "")),
    *((x, "kWh", 1, 1) for x in ("kWh", "kW·h", "kW h", "kW-hr", "kWh/interval")),
    ("W", "W", 1000, 1),
    ("Wh", "Wh", 1000, 1),
    ("MW", "MW", 0.001, 1),
    ("MWh", "MWh", 0.001, 1),
    ("0.1 kW", "kW", 10, 0.1),
    ("kW x 1000", "kW", 0.001, 1000),
    ("MJ", "kWh", 3.6, 1 / 3.6),
]
ZONES = [
    "UTC",
    "Europe/Berlin",
    "Europe/Lisbon",
    "America/Denver",
    "Australia/Sydney",
    "Asia/Kolkata",
]
# In UTC. The first five are shortly before a change of the clocks in one of those zones.
STARTS = [(3, 30, 23), (10, 26, 23), (3, 10, 7), (11, 3, 6), (4, 6, 14), (6, 20, 9), (2, 1, 20)]
# The cells of an instant, and the order of their dates.
TIMES = [
    (lambda at: [f"{at:%Y-%m-%d %H:%M:%S}"], None),
    (lambda at: [at.isoformat()], None),
    (lambda at: [f"{at.astimezone(timezone.utc):%Y-%m-%dT%H:%M:%SZ}"], None),
    (lambda at: [str(int(at.timestamp()))], None),
    (lambda at: [f"{at:%d.%m.%Y %H:%M}"], "dmy"),
    (lambda at: [f"{at:%d/%m/%Y}", f"{at:%H:%M}"], "dmy"),
    (lambda at: [f"{at:%m/%d/%Y %I:%M %p}"], "mdy"),
    (lambda at: [f"{at:%Y/%m/%d}", f"{at:%H:%M:%S}"], None),
    (lambda at: [], None),
]


class Export:
    """A file of one known series, with the answer to each question that may be asked about it."""

    def __init__(self, seed):
        self.chance = chance = random.Random(seed)
        self.words = chance.choice(LANGUAGES)
        self.step_s = chance.choice([900, 1800, 3600])
        self.zone = chance.choice(ZONES)
        first = datetime(2024, *chance.choice(STARTS), tzinfo=timezone.utc)
        self.moments = [
            (first + timedelta(seconds=row * self.step_s)).astimezone(ZoneInfo(self.zone))
            for row in range(ROWS)
        ]
        self.kw = [chance.randrange(800, 4000) / 8 + 300 * (row % 2) for row in range(ROWS)]
        self.cells_of, order = chance.choice(TIMES)
        self.written_unit, unit, per_kw, scale = chance.choice(UNITS)
        self.per_kw = per_kw * (self.step_s / 3600 if unit.endswith("h") else 1)
        self.answers = {"date_order": order, "time_zone": self.zone, "interval_s": self.step_s}
        self.column_answers = {"unit": unit, "scale": scale, "cumulative": False, "kind": "load"}
        self.write()

    def values(self):
        values = [kw * self.per_kw for kw in self.kw]
        if self.chance.random() < 0.3:
            marker = self.chance.choice(["", "NaN", "#N/A", self.words[5], -9999, -(2**31)])
            values[5] = marker
            self.kw[5] = (self.kw[4] + self.kw[6]) / 2
            self.answers["no_reading"] = [marker]
        return values

    def write(self):
        chance = self.chance
        date, time, load, meter, total, _ = self.words
        times = [self.cells_of(at) for at in self.moments]
        count = len(times[0])
        headings = [(x, "") for x in [date, time][2 - count :]]
        rows = [[*own, value] for own, value in zip(times, self.values(), strict=True)]
        headings.append((load, self.written_unit))
        self.column = count + 1
        self.answers["time_column"] = list(range(1, count + 1))
        extra = chance.choice(["", "remark", "another meter", "another time"]) if count else ""
        if extra == "remark":
            headings.append(("Note", ""))
            rows = [[*row, chance.choice(["", "", "max", "total", "ok"])] for row in rows]
        elif extra == "another meter":
            headings.append((meter, ""))
            self.answers["where"] = {count + 2: "A1"}
            rows = [x for row in rows for x in ([*row, "A1"], [*row[:-1], 7, "B2"])]
        elif extra == "another time":
            headings = [("PV time", ""), ("PV", "kW"), *headings]
            self.column += 2
            self.answers["time_column"] = list(range(3, count + 3))
            rows = [[f"2024-01-01 00:{x:02}", 1, *row] for x, row in enumerate(rows)]
        if count and chance.random() < 0.2:
            rows.reverse()
        if count and chance.random() < 0.2:
            rows.append([total, *[""] * (len(headings) - 1)])
        style = {
            "dialect": chance.choice([",.", ";,", ";.", "\t.", "\t,", "|.", "xlsx"]),
            "thousands": chance.choice(["", "", " ", "'", "other"]),
            "encoding": chance.choice(["utf-8", "utf-8-sig", "utf-16"]),
            "newline": chance.choice(["\n", "\r\n"]),
            "quoted": chance.random() < 0.3,
            "title": chance.random() < 0.3,
            "unit_row": bool(self.written_unit) and chance.random() < 0.3,
            "case": chance.choice([str, str.upper, str.lower]),
        }
        self.path, mark = save("export", headings, rows, style)
        first_line = 4 if style["title"] else 1
        self.answers["header_rows"] = list(range(first_line, first_line + 1 + style["unit_row"]))
        self.answers["decimal_mark"] = mark
        self.given = {"decimal_mark": mark} if misleads(style) else {}
        if chance.random() < 0.7:
            self.column = load

    def read(self):
        """Gives the profile, and the keys that were asked for."""
        keys = {"file": self.path} | self.given
        use = {"column": self.column, "microgrid": "farm"}
        asked = []
        while True:
            try:
                given = {"profile": keys | {"columns": [use]}}
                return tickgrid.load_scenario(FAULTS / "host.yaml", given).profile, asked
            except tickgrid.InputError as refusal:
                open_keys = [
                    (own, key, answer)
                    for own, answers in ((keys, self.answers), (use, self.column_answers))
                    for key, answer in answers.items()
                    if key not in own and answer and re.search(rf"\b{key}\b", str(refusal))
                ]
                assert open_keys, f"{refusal}\n{keys}\n{use}"
                for own, key, answer in open_keys:
                    own[key] = answer
                    asked.append(key)
                if "unit" in use:  # the two make one answer
                    use["scale"] = self.column_answers["scale"]


@pytest.mark.parametrize(
    "seeds", [range(100), pytest.param(range(100, 6000), marks=pytest.mark.campaign)]
)
def test_each_is_read_exactly_or_refused_with_a_key_that_then_reads_it(seeds):
    questions = Counter()
    for seed in seeds:
        export = Export(seed)
        profile, asked = export.read()
        questions.update(asked or ["none"])
        time_s = [row * export.step_s for row in range(ROWS)]
        # An empty row of a workbook is no row, and is bridged all the same.
        assert profile.time_s in (time_s, time_s[:5] + time_s[6:]), seed
        played_kw = np.interp(time_s, profile.time_s, profile.series[0].load_kw)
        np.testing.assert_allclose(played_kw, export.kw, rtol=1e-9, err_msg=seed)
    assert questions.keys() >= {"none", "unit", "where", "time_column", "no_reading", "date_order"}
