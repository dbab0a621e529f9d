"""What neighbours must agree on, checked against what each says on /site/members."""

import ast
import hashlib
from collections.abc import Iterator

from mg_common.member import Member
from mg_control.config import ControllerConfig
from mg_control.design.objectives import PROPORTIONAL
from mg_control.runtime.loading.declaration import Declaration
from mg_scenario.resolve.description import Description

_HEARD_S = 10.0  # after which a silent member no longer counts


def law_identity(law: Declaration) -> str:
    """Returns a built-in law's name, or a user's class with a hash of its file's code.

    The file's name, comments and layout do not count.
    """
    if law.source is None:
        return law.name
    code = ast.unparse(ast.parse(law.source))
    return f"{law.law.__name__} (code {hashlib.sha256(code.encode()).hexdigest()[:8]})"


def objective_identity(description_text: str) -> str:
    """Returns what to add to a law's identity where its λ is per unit, and no price."""
    objective = Description.from_text(description_text).objective
    if objective.has_costs:
        return ""
    return f" for {(objective if objective.charge_gain else PROPORTIONAL).name}"


def mismatch(own: Member, other: Member) -> str:
    """Says why a neighbour's messages must not be used, or returns "" if they may be."""
    if other.law != own.law:
        fix = "Give both one control.algorithm and objective"
        return f"it runs {other.law}, and this unit {own.law}. {fix}"
    if other.message != own.message:
        sent, expected = ", ".join(other.message), ", ".join(own.message)
        return f"its message has {sent}, and this unit's {expected}. Give both one release"
    if other.nominal_hz != own.nominal_hz:
        return (
            f"it restores {other.nominal_hz:g} Hz, and this unit {own.nominal_hz:g} Hz. Give both "
            "one plant.frequency_hz"
        )
    if own.unit not in other.neighbours:
        return f"its file has no link with {own.unit}. Give both the same communication links"
    return ""


class Agreement:
    """The other members of a site as last heard, and what follows from them for one controller."""

    def __init__(self, config: ControllerConfig, own: Member) -> None:
        self.usable: set[str] = set()  # the neighbours whose messages may be used
        self._config = config
        self._own = own
        self._members: dict[str, Member] = {}
        self._heard_s: dict[str, float] = {}

    def hear(self, member: Member, now_s: float) -> bool:
        """Notes another process's message. Returns whether that process is new."""
        known = self._members.get(member.unit)
        self._members[member.unit] = member
        self._heard_s[member.unit] = now_s
        if member.unit in self._own.neighbours and not mismatch(self._own, member):
            self.usable.add(member.unit)
        else:
            self.usable.discard(member.unit)
        return known is None or known.process != member.process

    def twin(self, now_s: float) -> Member | None:
        """Returns any other process that runs this same unit."""
        return self._present(now_s).get(self._own.unit)

    def price_range(self, now_s: float) -> tuple[float, float]:
        """Returns bounds for anti-windup that cover those of every member that is present.

        A unit whose λ stopped short of the others' would hold them back, and frequency with them.
        """
        others = [x for x in self._present(now_s).values() if x.law == self._own.law]
        floors, caps = zip(*(x.price_range for x in [self._own, *others]), strict=True)
        return min(floors), max(caps)

    def complaints(self, now_s: float, advice: str) -> Iterator[str]:
        """Yields a sentence on each neighbour that is missing, ignored or too slow.

        `advice` is for one that has never been heard.
        """
        present = self._present(now_s)
        if self._own.unit in present:
            yield f"a second controller runs {self._own.unit}. Stop one of the two"
        for peer in self._config.peers:
            other = present.get(peer.name)
            if other is None:
                is_new = advice and peer.name not in self._members
                yield f"the controller of {peer.name} is not heard" + (
                    f".{advice}" if is_new else ""
                )
            elif problem := mismatch(self._own, other):
                yield f"the controller of {peer.name} is ignored, since {problem}"
            elif peer.hears and other.timer_hz * peer.receive_deadline_ms < 1000:
                yield (
                    f"the controller of {peer.name} sends too seldom for the link's deadline. "
                    f"Set microgrids.{peer.name}.timer_hz to its {other.timer_hz:g}"
                )

    def _present(self, now_s: float) -> dict[str, Member]:
        return {
            unit: member
            for unit, member in self._members.items()
            if now_s - self._heard_s[unit] < _HEARD_S and not member.stopped
        }
