"""Does the run keep to the user's own limits, in `requirements.criteria`?"""

from mg_analysis.rules.criteria import criteria_rows
from mg_analysis.rules.declaration import Check, Quantity, Row
from mg_analysis.rules.result import Result, Scope
from mg_analysis.signals.run import Run
from mg_common.errors import listing
from mg_scenario.schema.requirements import CRITERIA


def _quantity(row: Row) -> Quantity:
    return Quantity(row["watch"], row["unit"], in_percent=not row["unit"])


def condition_in_words(row: Row) -> str:
    """Returns the condition on which a criterion fails, such as "power_kw at grid above 5 kW"."""
    text = _quantity(row).text
    sides = [f"{key} {text(row[key])}" for key in ("below", "above") if row[key] is not None]
    words = [f"{row['watch']} at {row['where']}", " or ".join(sides)]
    if row["mean_over_s"]:
        words.insert(0, f"{row['mean_over_s']:,.10g} s mean of")
    if row["for_s"]:
        words.append(f"for {row['for_s']:,.10g} s")
    if row["during_s"]:
        words.append("during {:,.10g}–{:,.10g} s".format(*row["during_s"]))
    return " ".join(words)


def measured_in_words(row: Row) -> str:
    """Returns a criterion's worst value and its time, and how long it was beyond a threshold."""
    if row["worst"] is None:
        return "–"
    text = f"{_quantity(row).worst_and_limit(row, digits=5)[0]} at {row['at_s']:,.10g} s"
    if row["longest_s"] is not None:
        text += f"; beyond for {row['longest_s']:,.10g} s"
    return text


def judge(run: Run, scope: Scope) -> Result:
    rows = criteria_rows(run)
    if failed := [x for x in rows if x["holds"] is False]:
        said = [
            f"{x['name']} fails, with {condition_in_words(x)} ({measured_in_words(x)})"
            for x in failed
        ]
        at_s = min(x["failed_at_s"] for x in failed)
        return Result(False, len(failed), 0, at_s=at_s, note=listing(said, 3))
    if undecided := [f"{x['name']}: {x['note']}" for x in rows if x["holds"] is None]:
        return Result(None, note=listing(undecided, 3))
    return Result(True, 0, 0)


CHECK = Check(
    judge,
    [Quantity("criteria that fail", "criteria", singular="criterion", failure="{note}")],
    keys=[CRITERIA],
    applies=lambda run, scope: bool(run.requirement(CRITERIA)) and not scope.is_island,
    live=True,
)
