"""What is known about a design beyond its numbers: `Finding`.

Whoever decides a finding also words it, in the same function. Programs read its code, facts and remedies, and
nothing reads its sentence.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from plants.messages import Argument, Message

UNCLASSIFIED = (
    "unclassified"  # the code of a warning that is only a sentence, as in a result of format 1 or 2
)

NOT_CERTAIN = "stability-not-certain"  # the code of a finding that makes a verdict a guess


class Severity(StrEnum):
    """How much a finding matters."""

    NOTE = "note"  # it qualifies a value, and is printed under the tables
    WARNING = "warning"  # an engineer should look into it before installing the controller
    ERROR = "error"  # the design has failed


@dataclass(frozen=True)
class Finding:
    """Something that is wrong with a design, or that qualifies it. As a string, it is its sentence.

    Attributes
    ----------
    code : str
        The kind of finding, such as "thin-margins". docs/warnings.md lists the codes.
    statement : str
        What was found, in whole sentences.
    facts : dict of float
        The numbers behind it, such as ``{"phase_deg": 12.3}``.
    advice : str
        The words that follow "To mend that,". They name the `remedies`, and may be empty.
    severity : "error", "warning" or "note"

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> loop = cd.Loop(control.tf(1, [1, 3, 3, 1]))
    >>> (finding,) = cd.design(loop, initial=7.9, max_iter=0, starts=1, restarts=0).findings
    >>> finding.code, round(finding.facts["gain_db"], 2), finding.remedies[0].name
    ('thin-margins', 0.11, 'subject_to')
    """

    code: str
    statement: str
    facts: Mapping[str, float] = field(default_factory=dict)
    advice: str = ""
    severity: Severity = Severity.WARNING

    @property
    def remedies(self) -> list[Argument]:
        """The arguments that would mend it, each with a `name` and a `value`. Any one of them should help."""
        return Message(self.advice).arguments

    @property
    def sentence(self) -> Message:
        """The statement and the advice."""
        mend = Message(" To mend that, ", self.advice, ".") if self.advice else ""
        return Message(self.statement, mend)

    def __str__(self) -> str:
        return str(self.sentence)


def doubts_in(findings: Iterable[Finding]) -> list[Finding]:
    """Those that say why stability is not certain."""
    return [finding for finding in findings if finding.code == NOT_CERTAIN]
