"""One check's result in words, as its declaration asks."""

from mg_analysis.checks import CHECKS
from mg_analysis.rules.declaration import Quantity, Row, Wording


def quantity_of(row: Row) -> Quantity:
    """Returns the quantity, with its name and unit, that a check's result measures."""
    # The panel may be sent the verdict of a later release, which has more checks.
    declared = CHECKS[row["name"]].quantities if row["name"] in CHECKS else ()
    return next((x for x in declared if x.unit == row["unit"]), Quantity("–", row["unit"]))


def in_words(row: Row) -> str:
    """Returns a check's result as a line of text.

    It gives the worst value, where and when that occurred, the limit, and the limit's scenario key.
    """
    name, where, note = row["name"], row["where"], row["note"]
    if row["worst"] is None:
        return f"{name}: {note} on {where}" if where else f"{name}: {note}"
    quantity = quantity_of(row)
    worst, limit = quantity.worst_and_limit(row)
    if row.get("key"):
        limit += f" ({row['key']})"
    fields = {**row, "worst": worst, "limit": limit}
    if quantity.failure and row["holds"] is False:
        return f"{name}: {quantity.failure.format_map(fields)}"
    wording = CHECKS[name].wording if name in CHECKS else Wording()
    found = wording.value.format_map(fields)
    if where:
        found += wording.place.format_map(fields) if row["at_s"] is not None else f" at {where}"
        note = wording.note.format_map(fields)
    found += f", against a limit of {limit}"
    parts = (found, note) if wording.note_is_last else (note, found)
    return f"{name}: {'; '.join(filter(None, parts))}"
