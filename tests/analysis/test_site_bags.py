"""The report on a bag of `tickgrid record`, against the true course of an imagined site."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from bags import rosbags_messages
from site_bags import EPOCH_S, HZ, NAMES, OPTIMAL_KW, Process, everyone, site_file, write_site
from support import checks_of, failed, warned

import tickgrid
from mg_analysis.bag import messages
from mg_analysis.bag.parts import parts_in
from mg_analysis.bag.repair import repair_bag
from mg_analysis.bag.store import read_site_as_recorded
from mg_analysis.report.single_run import drawings, write_report
from mg_analysis.signals.columns import signal_columns
from mg_common import topics, wire
from mg_common.devices import DIAGNOSIS_SUFFIX, FALLBACK_KEY, DeviceControl
from mg_common.errors import InputError
from mg_common.events import CONTROLLER_OFF, CONTROLLER_ON, P_MAX, SET_PARAMETER, Event
from mg_control.runtime.diagnostics import Diagnosis


def summary_of(path, scenario=None):
    return tickgrid.summarize(tickgrid.load_bag(path, scenario))


def true_times_s(run):
    return run.time_s + (run.recording.site.start_ns / 1e9 - EPOCH_S)


def assert_interruptions(summary, *expected, within_s=0.2):
    found = summary["site"]["interruptions"]
    assert [(x["unit"], x["state"]) for x in found] == [x[:2] for x in expected]
    times_s = [(x["start_s"], x["end_s"]) for x in found]
    np.testing.assert_allclose(times_s, [x[2:] for x in expected], atol=within_s)


def assert_undecided(summary):
    assert summary["verdict"]["holds"] is None
    assert {check["holds"] for check in summary["verdict"]["checks"]} == {None}


def test_a_healthy_site_holds_as_a_whole_and_in_each_part_with_no_warning():
    late = Process("west", -5000.02, missed_before=7)
    folder = write_site(everyone(late), [(0, 4), (4, 8), (8, 12)])
    for path in [folder, *parts_in(folder)]:
        summary = summary_of(path)
        assert (summary["status"], summary["verdict"]["holds"]) == ("completed", True)
        assert summary["warnings"] == summary["site"]["interruptions"] == []
        assert summary["simulated_s"] == pytest.approx(12 if path == folder else 4, abs=0.2)
        np.testing.assert_allclose(list(summary["stages"][-1]["optimal_kw"].values()), OPTIMAL_KW)
        assert {link["deadline_misses"] for link in summary["links"]} == {0}


def test_drifting_clocks_a_backlog_and_a_restart_all_land_at_their_true_times():
    processes = [
        Process("east", -3.3, drift=4e-4),
        Process("west", -800.71, drift=-4e-4, held_s=(10, 40)),
        Process("north", -20, end_s=15),
        Process("north", 21.37),
    ]
    run = tickgrid.load_bag(write_site(processes, [(0, 50)], lambda time_s: time_s / 1000))
    error_s = (run.frequency_hz - 50) * 1000 - true_times_s(run)[:, None]
    assert np.nanmax(abs(error_s)) < 1.6 / HZ
    assert np.isfinite(error_s[:, :2]).all()
    unheard_s = true_times_s(run)[np.isnan(error_s[:, 2])]
    assert (unheard_s[0], unheard_s[-1]) == pytest.approx((15, 21.37), abs=2 / HZ)


@pytest.mark.parametrize("phase", np.arange(5) / 5)
def test_no_measurement_is_dropped_whatever_its_phase(phase):
    folder = write_site(everyone(Process("west", -9 - phase / HZ)), deviation_hz=lambda x: x / 1e4)
    shown_hz = tickgrid.load_bag(folder).frequency_hz[:, 1]
    recorded_hz = read_site_as_recorded(folder).measurement["west"]["frequency_hz"]
    assert set(recorded_hz[3:-3]) <= set(shown_hz) <= set(recorded_hz)


def test_a_restart_is_told_and_is_neither_a_pass_nor_a_second_publisher():
    lives = Process("west", -1, end_s=2), Process("west", 4, lost_s=(5, 6.99))  # goes on at seq 60
    summary = summary_of(write_site(everyone(*lives)))
    assert_undecided(summary)
    assert_interruptions(
        summary, ("west", "absent", 2, 4), ("west", "restarted", 4, 4), ("west", "unheard", 5, 7)
    )
    assert len(summary["warnings"]) == 1


@pytest.mark.parametrize(
    ("process", "expected"),
    [
        (Process("west", lost_s=(3, 3.06)), ("west", "unheard", 3, 3.06)),
        (Process("west", end_s=6), ("west", "unheard", 6, 10)),
        (Process("west", end_s=-1), ("west", "unheard", 0, 10)),
        (Process("west", released_s=(3, 6)), ("west", "released", 3, 6)),
        (
            Process(
                "west",
                events=[Event(103.3, CONTROLLER_OFF, "west"), Event(103.7, CONTROLLER_ON, "west")],
            ),
            ("west", "released", 3.3, 3.7),
        ),
        (
            Process("west", control=DeviceControl.FALLBACK),
            ("west", "not in control of its device", 0, 10),
        ),
    ],
)
def test_nothing_passes_if_a_controller_was_not_seen_to_control(process, expected):
    summary = summary_of(write_site(everyone(process)))
    assert_undecided(summary)
    assert_interruptions(summary, expected)


def test_a_time_in_which_no_device_gave_a_reading_is_no_pass():
    folder = write_site(everyone(), deviation_hz=lambda x: np.nan if 3 < x < 5 else 0.0)
    summary = summary_of(folder)
    assert_undecided(summary)
    assert {x["unit"] for x in summary["site"]["interruptions"]} == set(NAMES)


def test_a_dry_run_is_no_pass():
    summary = summary_of(write_site(everyone(Process("west", control=DeviceControl.DRY_RUN))))
    assert summary["verdict"]["holds"] is checks_of(summary)["dispatch"]["holds"] is None


def test_a_link_that_is_overdue_from_the_start_has_missed_a_deadline():
    file = site_file(requirements={"checks": ["links"], "max_deadline_misses": 0})
    overdue = Process("west", missed_before=3, link_state=wire.LINK_OVERDUE)
    assert failed(summary_of(write_site(everyone(overdue), file=file))) == {"links"}


def test_the_recorders_first_seconds_are_no_absence_but_those_of_a_later_part_are():
    folder = write_site(everyone(Process("west", lost_s=(0, 2))))
    assert summary_of(folder)["verdict"]["holds"] is True
    shutil.rmtree(folder)
    folder = write_site(everyone(Process("west", lost_s=(5, 7))), [(0, 5), (5, 10)])
    assert_interruptions(summary_of(parts_in(folder)[1]), ("west", "unheard", 0, 2))


@pytest.mark.parametrize(("ahead_s", "gap_s"), [(0, 3), (1e6, 1e6 + 3), (-3600, 1)])
def test_a_recorder_that_was_away_leaves_a_gap_whatever_its_clock_did(ahead_s, gap_s):
    run = tickgrid.load_bag(write_site(everyone(), [(0, 4), (7, 11)], ahead_s=[0, ahead_s]))
    summary = tickgrid.summarize(run)
    assert_undecided(summary)
    assert_interruptions(summary, ("", "not recording", 4, 4 + gap_s))
    assert len(run.time_s) == pytest.approx(8 * HZ, abs=5)
    (drawing,) = drawings(run, ["frequency"])
    assert [np.isnan(curve.values).sum() for curve in drawing.content.curves] == [1, 1, 1]


def test_a_deleted_part_is_a_gap():
    folder = write_site(everyone(), [(0, 3), (3, 6), (6, 9)])
    shutil.rmtree(parts_in(folder)[1])
    assert_interruptions(summary_of(folder), ("", "not recording", 3, 6))


def test_a_dip_fails_even_in_a_bag_with_gaps_and_a_part_that_was_cut():
    folder = write_site(everyone(), [(0, 4), (6, 9)], lambda x: -1.5 if 2 < x < 2.05 else 0.0)
    (file,) = parts_in(folder)[1].glob("*.mcap")
    file.write_bytes(file.read_bytes()[:-100])
    for _ in range(2):
        summary = summary_of(folder)
        assert failed(summary) == {"frequency"}
        assert checks_of(summary)["frequency"]["worst"] == 1.5
        repair_bag(folder)
    assert rosbags_messages(file.parent)


def test_a_part_that_is_not_closed_is_no_pass():
    (file,) = write_site(everyone()).glob("*/*.mcap")
    file.write_bytes(file.read_bytes()[:-100])
    assert_undecided(summary_of(file.parent))


def test_a_recording_that_ends_during_a_recovery_does_not_fail():
    summary = summary_of(write_site(everyone(), deviation_hz=lambda x: -0.2 * (x > 9.5)))
    assert summary["verdict"]["holds"] is checks_of(summary)["recovery"]["holds"] is None


def test_an_unheard_unit_is_a_gap_in_the_plots_and_the_table_and_breaks_no_criterion():
    criterion = {"name": "runs", "watch": "power_kw", "at": "west", "below": 5, "for_s": 0}
    file = site_file(requirements={"criteria": [criterion]})
    run = tickgrid.load_bag(write_site(everyone(Process("west", lost_s=(3, 6))), file=file))
    summary = tickgrid.summarize(run)
    assert failed(summary) == set()
    assert summary["verdict"]["criteria"][0]["holds"] is None
    unheard = np.isnan(run.frequency_hz[:, 1])
    assert unheard.sum() == pytest.approx(3 * HZ, abs=2)
    np.testing.assert_equal(np.isnan(signal_columns(run)["west_generation_kw"]), unheard)
    for drawing in drawings(run, ["generation", "marginal_cost"]):
        own = next(x for x in drawing.content.curves if x.owner == "west")
        np.testing.assert_equal(np.isnan(own.values), unheard)


def test_unknown_costs_give_no_optimum_until_the_whole_file_is_given():
    folder = write_site(everyone(), file=site_file(without_cost=["north"]))
    summary = summary_of(folder)
    assert summary["verdict"]["holds"] is summary["tracking"] is None
    assert summary["stages"][0]["optimal_kw"] is None
    assert checks_of(summary)["dispatch"]["note"].startswith("not recorded")
    assert checks_of(summary)["recovery"]["holds"] is True
    assert summary_of(folder, site_file())["verdict"]["holds"] is True


@pytest.mark.parametrize(("without_cost", "holds"), [([], False), (["north"], None)])
def test_unknown_costs_do_not_hide_a_battery_that_cannot_last(without_cost, holds):
    file = Path(site_file(without_cost, requirements={"min_endurance_s": 3600}))
    site = json.loads(file.read_text())
    site["microgrids"][1] |= {"source": "battery", "energy_kwh": 10}
    site["microgrids"][0]["p_max_kw"] = site["microgrids"][2]["p_max_kw"] = 60
    file.write_text(json.dumps(site))
    summary = summary_of(write_site(everyone(Process("west", soc=0.5)), file=str(file)))
    assert checks_of(summary)["energy"]["holds"] is holds


def test_a_release_that_ended_before_the_recording_is_no_interruption():
    events = [Event(10.0, CONTROLLER_OFF, "west"), Event(20.0, CONTROLLER_ON, "west")]
    summary = summary_of(write_site(everyone(Process("west", events=events))))
    assert (summary["verdict"]["holds"], summary["warnings"]) == (True, [])


def test_two_processes_for_one_unit_are_a_second_publisher():
    run = tickgrid.load_bag(write_site(everyone(Process("west"), Process("west", 3))))
    assert "/west/setpoint" in run.recording.second_publishers
    assert_undecided(tickgrid.summarize(run))


def test_a_latched_event_counts_once_and_a_restart_undoes_a_limit():
    early = Event(50.0, SET_PARAMETER, "west", P_MAX, kw=70.0)
    later = Event(102.0, SET_PARAMETER, "west", P_MAX, kw=60.0)
    lives = Process("west", end_s=8, events=[early, later]), Process("west", 9, lost_s=(9, 9.5))
    folder = write_site(everyone(*lives), [(0, 3), (3, 5), (6, 12)])
    assert read_site_as_recorded(folder).site_log.events == {"west": [early, later]}
    run = tickgrid.load_bag(folder)
    assert [x.time_s for x in run.events] == pytest.approx([0, 2], abs=0.1)
    assert run.limits_kw[1][np.searchsorted(run.time_s, [1, 7, 11]), 1].tolist() == [70, 60, 100]
    assert [x.kw for x in tickgrid.load_bag(parts_in(folder)[1]).events] == [70, 60]


@pytest.mark.parametrize("comes_again", [False, True])
def test_a_confirmed_fallback_says_nothing_of_a_later_process(comes_again):
    said = Diagnosis(0, f"west{DIAGNOSIS_SUFFIX}", "", {FALLBACK_KEY: "confirmed"})
    outcome = 3.0, topics.DIAGNOSTICS, messages.encode_diagnoses(103.0, [said])
    lives = [Process("west", end_s=2), Process("west", 3.2, end_s=3.8)][: 1 + comes_again]
    summary = summary_of(write_site(everyone(*lives), more=[outcome]))
    assert summary["devices"][1]["fallback"] == (None if comes_again else "confirmed")
    assert warned(summary, "fallback", "west") == comes_again
    assert not warned(summary, "fallback", "east")


def test_the_audits_reading_keeps_each_stamp_and_the_order_of_arrival():
    state = [(x, topics.checkpoints_of("west"), messages.encode_text(f"{x}")) for x in (1.0, 7.0)]
    lives = Process("west", end_s=4), Process("west", 5)
    folder = write_site(everyone(*lives), [(0, 6), (6, 10)], more=state)
    recording = read_site_as_recorded(folder)
    by_rosbags = [
        data
        for part in parts_in(folder)
        for name, _, data in rosbags_messages(part)
        if name == "/west/setpoint"
    ]
    assert wire.encode_all(recording.setpoint["west"]) == by_rosbags
    assert (np.diff(wire.stamps_s(recording.setpoint["west"])) < 0).sum() == 1
    assert recording.site_log.checkpoints == {"west": ["1.0", "7.0"]}


def test_parts_of_different_files_are_not_judged_together():
    write_site(everyone(), [(0, 2)])
    folder = write_site(everyone(), [(4, 6)], file=site_file(title="changed"))
    with pytest.raises(InputError, match="one part"):
        tickgrid.load_bag(folder)


@pytest.mark.slow
@pytest.mark.parametrize(
    "processes",
    [[], [Process("west", 9.93)], [Process("west", 2, end_s=5)], everyone(Process("west", 4))],
    ids=["nobody", "one message", "one unit for a time", "a late start"],
)
def test_the_page_is_written_however_little_was_heard(processes):
    folder = write_site(processes, file=site_file(without_cost=["north"] if processes[1:] else []))
    Path("report").mkdir()
    write_report(tickgrid.load_bag(folder), Path("report"))
    summary = json.loads(Path("report/summary.json").read_text())
    assert summary["verdict"]["holds"] is None
    assert "Interruptions" in Path("report/report.html").read_text()


@pytest.mark.parametrize(("lost_s", "holds"), [((1, 2), False), ((6, 7), None)])
def test_a_lasting_error_fails_beside_a_gap_but_is_not_counted_across_one(lost_s, holds):
    criterion = {"name": "back", "watch": "frequency_hz", "at": "west", "above": 50.05, "for_s": 4}
    file = site_file(requirements={"criteria": [criterion]})
    processes = everyone(Process("west", lost_s=lost_s))
    folder = write_site(processes, file=file, deviation_hz=lambda x: 0.1 * (4 < x < 9))
    (row,) = summary_of(folder)["verdict"]["criteria"]
    assert row["holds"] is holds
    assert row["longest_s"] == pytest.approx(2 if holds is None else 5, abs=0.2)
