"""The `Run` that users get, which adds exports and a notebook's display to the run's data."""

import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from mg_analysis.report.mat_file import export_mat
from mg_analysis.scenarios import ScenarioLike, load_scenario, scenario_from_text
from mg_analysis.signals import run as data
from mg_analysis.signals.columns import signal_columns
from mg_analysis.signals.lost_topics import lost_topics
from mg_common.errors import InputError, require_extra
from mg_common.recording import Recording
from mg_scenario.schema.scenario import Scenario

if TYPE_CHECKING:
    import pandas


class Run(data.Run):
    __doc__ = data.Run.__doc__

    def _repr_html_(self) -> str:
        from mg_analysis.report.notebook import run_as_html  # Matplotlib is slow to import

        return run_as_html(self)

    def to_dataframe(self) -> "pandas.DataFrame":
        """Returns the signals as a pandas table by `time_s`, with the columns of signals.csv.

        >>> table = tickgrid.simulate("paper").to_dataframe()
        >>> float(table.loc[14.0, "mg1_frequency_hz"].round(3))
        50.0
        """
        require_extra("notebook", "pandas", "to_dataframe")
        import pandas

        return pandas.DataFrame(signal_columns(self)).set_index("time_s")

    def to_mat(self, path: str | os.PathLike[str]) -> None:
        """Writes the signals for MATLAB, as `tickgrid report --mat` does.

        >>> import scipy.io
        >>> tickgrid.simulate("paper").to_mat("paper.mat")
        >>> scipy.io.loadmat("paper.mat")["frequency_hz"].shape
        (701, 6)
        """
        export_mat(self, Path(path))


def _scenario_of(
    recording: Recording, path: str | os.PathLike[str], given: ScenarioLike | None
) -> Scenario | None:
    """Returns the scenario that was given, or else the bag's own."""
    if given is None:
        try:
            text = recording.scenario_text
            return scenario_from_text(text).with_loaded(plant_file_from_bag=True) if text else None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    scenario = load_scenario(given)
    odd = sorted(set(scenario.names) ^ set(recording.measurement))
    if recording.site_log:  # where a unit may never have been heard
        odd = [name for name in odd if name in recording.measurement]
    if recording.measurement and odd:
        raise scenario.document.error(
            ("microgrids",), f"{odd[0]} is in only one of this and {path}. Give the run's scenario."
        )
    return scenario


def _of_site(recording: Recording, scenario: Scenario | None, *, has_own_scenario: bool) -> Run:
    """Returns a bag of `tickgrid record` as a run on one time axis."""
    from mg_analysis.bag.site_axis import on_one_axis

    assert recording.site_log is not None
    described = Run(recording, scenario).recorded_description
    names = scenario.names if scenario else list(recording.measurement)
    recording = on_one_axis(recording, names)
    if recording.site and described and has_own_scenario:
        recording.site = replace(recording.site, unknown_costs=described.unknown_costs)
    if scenario:  # a site has no end, and nothing there acts on the file's events
        scenario = scenario.model_copy(update={"duration_s": None, "events": []})
    return Run(recording, scenario)


def load_bag(path: str | os.PathLike[str], scenario: ScenarioLike | None = None) -> Run:
    """Reads a recorded run. It needs no ROS.

    If the bag is cut short or has lost a topic, it logs a warning, which is also `Run.damage`.

    Args:
        path: a run's folder, a rosbag2 folder, one .mcap or .db3 file, or the folder of
            `tickgrid record`.
        scenario: takes the place of the one in the bag, or of a missing one.

    Raises:
        InputError: if the path is no bag, or the bag is not a run's or fails its checksums.

    >>> import subprocess, sys
    >>> command = "sim paper --set duration_s=3 --out my_run".split()
    >>> _ = subprocess.check_output([sys.executable, "-m", "mg_bringup", *command])
    >>> tickgrid.load_bag("my_run")
    <Run: 6 microgrids, 3 s>
    """
    from mg_analysis.bag.store import by_attribute, read_recording  # rosbags is slow to import

    recording, contents = read_recording(Path(path))
    run = Run(recording, _scenario_of(recording, path, scenario))
    if not recording.recovered and (lost := lost_topics(run, *contents)):
        run = Run(replace(recording, lost=by_attribute(lost)), run.scenario)
    if recording.site_log:
        run = _of_site(run.recording, run.scenario, has_own_scenario=scenario is None)
    if run.damage:
        logging.getLogger("tickgrid").warning("%s: %s", path, run.damage)
    return run
