"""Findings in result.json. The arguments that a sentence names are saved as data, between its pieces of text."""

from typing import Any

from ctrldesign.results.saved_values import Entry, dict_of, list_of, read, text
from ctrldesign.strict_json import to_float
from plants.findings import UNCLASSIFIED, Finding, Severity
from plants.messages import Argument, Message


def finding_to_dict(finding: Finding) -> dict[str, object]:
    """`remedies` is for other programs. Reading takes them from the advice."""
    return {
        "code": finding.code,
        "severity": finding.severity,
        "facts": finding.facts,
        "remedies": [{"name": each.name, "value": each.value} for each in finding.remedies],
        "statement": _to_parts(finding.statement),
        "advice": _to_parts(finding.advice),
    }


def saved_findings(document: Entry) -> list[Finding]:
    """The findings of a result in any format."""
    if "findings" not in document:
        return [Finding(UNCLASSIFIED, warning) for warning in read(document, "warnings", list_of(text), [])]
    return read(document, "findings", list_of(_finding_from_dict))


def _finding_from_dict(entry: Entry) -> Finding:
    return Finding(
        code=read(entry, "code", text),
        statement=read(entry, "statement", _from_parts),
        facts=read(entry, "facts", dict_of(to_float)),
        advice=read(entry, "advice", _from_parts),
        severity=read(entry, "severity", Severity),
    )


def _to_parts(message: str) -> list[object]:
    return [
        part if isinstance(part, str) else {"name": part.name, "value": part.value, "python": part.python}
        for part in Message(message).parts
    ]


def _from_parts(parts: list[Any]) -> Message:
    return Message(
        *(
            part if isinstance(part, str) else Argument(str(part["name"]), part["value"], str(part["python"]))
            for part in parts
        )
    )
