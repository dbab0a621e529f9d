"""The folder of `tickgrid record`, its forecast for the disk, and its clock."""

import os
import re
import shutil
import time
from pathlib import Path

import pytest

from mg_analysis.bag.parts import parts_in
from mg_bringup.recorder.steady_clock import SteadyClock
from mg_bringup.recorder.storage import Forecast, Limits, Storage
from mg_common.errors import InputError

MB = 10**6
FOLDER = Path("recorded")


def storage_with(*sizes_mb, **limits):
    storage = Storage(
        FOLDER, Limits(**{"part_mb": 1, "part_minutes": 60, "min_free_mb": 1} | limits)
    )
    for size_mb in sizes_mb:
        part = storage.new_part()
        part.mkdir()
        (part / "bag.mcap").touch()
        os.truncate(part / "bag.mcap", size_mb * MB)
    return storage


def test_nothing_is_deleted_unless_asked():
    assert storage_with(900, 900).delete_oldest() == []
    assert len(parts_in(FOLDER)) == 2


def test_only_the_oldest_parts_are_deleted_and_room_is_left_for_the_next():
    storage = storage_with(*[2] * 11, part_mb=2, keep_mb=9)
    (FOLDER / "notes.txt").write_text("mine")
    storage.delete_oldest()
    left = sorted(x.name[:10] for x in FOLDER.iterdir())
    assert left == ["notes.txt", "part-00009", "part-00010", "part-00011"]
    assert storage.new_part().name.startswith("part-00012")


def test_a_second_recorder_is_kept_out_of_the_folder():
    storage_with()
    with pytest.raises(InputError, match="another recorder"):
        storage_with()


@pytest.mark.parametrize("value", [0, -1, float("nan"), float("inf")])
def test_a_size_must_be_a_positive_number(value):
    with pytest.raises(InputError, match="--keep-mb"):
        Limits(1, 1, 1, value)


def test_the_forecast_is_given_once_and_then_as_a_warning_each_time_it_halves(monkeypatch):
    usage = shutil.disk_usage(".")
    forecast = Forecast(storage_with())
    said = []
    for time_s in range(0, 100 * 3600, 5):  # 36 MB an hour, with room for 100 hours
        written = 10_000 * time_s
        left = usage._replace(free=3601 * MB - written)
        monkeypatch.setattr(shutil, "disk_usage", lambda _, left=left: left)
        if news := forecast.news(time_s, written):
            said.append((100 - time_s / 3600, *news))
    assert [x[0] for x in said[:5]] == pytest.approx([100, 48, 24, 12, 6], abs=0.1)
    assert [x[1] for x in said] == [False] + [True] * (len(said) - 1)
    assert re.findall(r"\d[\d.]* \w+", said[0][2]) == ["36.0 MB", "4 days"]


@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_a_step_of_the_wall_clock_moves_no_arrival(monkeypatch, step_s):
    clock = SteadyClock()
    wall_ns, start_ns = time.time_ns, clock.now_ns()
    before_step_ns = wall_ns()
    monkeypatch.setattr(time, "time_ns", lambda: wall_ns() + step_s * 10**9)
    clock.compare_with_wall()
    assert 0 <= clock.arrival_ns(before_step_ns) - start_ns < 10**9
    clock.compare_with_wall()
    assert clock.arrival_ns(time.time_ns() - 5 * 10**9) - start_ns == pytest.approx(-5e9, abs=1e9)
