"""Widens the default bands of the verdict, so that a sensor that rounds causes no false alarm."""

from mg_analysis.rules.control_errors import DISPATCH_BAND_SHARE, SETTLE_BAND_HZ
from mg_scenario.resolve.units import droop_kw_per_hz
from mg_scenario.schema.scenario import Scenario

WIDENED_KEYS = (SETTLE_BAND_HZ, DISPATCH_BAND_SHARE)
# A controller sees no error within half a count, and it may hunt by one count about that.
_FREQUENCY_COUNTS = 1.5
_NOTE_KEY = ("requirements",)


def with_bands_for_sensors(scenario: Scenario) -> Scenario:
    """Returns the scenario with its default tolerances widened for coarse frequency sensors.

    With q the coarsest sensor resolution in Hz, the frequency band becomes at least 1.5·q. The
    dispatch band grows by the largest D·q/rating, where D is a unit's droop in kW/Hz. A band that
    the scenario sets stays as it is. A note in the scenario says what was widened.
    """
    notes = scenario.document.notes
    for note in [note for note, key in notes.items() if key == _NOTE_KEY]:
        del notes[note]
    if not (count_hz := max(scenario.resolutions_hz)):
        return scenario
    droop_share_per_hz = max(
        droop_kw_per_hz(m, scenario.plant) / size_kw
        for m in scenario.microgrids
        if (size_kw := max(abs(m.p_min_kw), abs(m.p_max_kw)) or m.rating_kw)
    )
    needed = (
        _FREQUENCY_COUNTS * count_hz,
        DISPATCH_BAND_SHARE.default + droop_share_per_hz * count_hz,
    )
    requirements = scenario.requirements.model_copy()
    widened = []
    for key, band in zip(WIDENED_KEYS, needed, strict=True):
        band = float(f"{band:.2g}")
        if key.name not in requirements.model_fields_set and band > key.default:
            object.__setattr__(requirements, key.name, band)  # so that it still counts as unset
            widened.append(f"{key.name} from {key.default:g} to {band:g}")
    if widened:
        note = (
            f"Frequency is measured in counts of {1000 * count_hz:g} mHz, so the default "
            f"requirements were widened: {', and '.join(widened)}."
        )
        notes[note] = _NOTE_KEY
    return scenario.model_copy(update={"requirements": requirements})
