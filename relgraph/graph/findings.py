"""What `check` hands back: findings, and the report that holds them."""

import html
from collections.abc import Iterable, Sequence
from typing import Any

import attrs

from relgraph._support.arrays import Ints
from relgraph.errors import ModelError
from relgraph.structure import LazyNames, Structure

_MOST_NAMES_WRITTEN = 10_000
_REQUIRED = ("reducible", "closed-class", "self-transition")
# Findings that a correct model often has, and that point to no fault in its structure.
_ADVICE = ("mergeable", "self-transition", "implausible-number")


@attrs.frozen(repr=False)
class Finding:
    """Something in a model that its author should look at. The `message` names the first few `states`."""

    code: str
    states: Sequence[str]
    message: str
    remedy: str

    @property
    def is_advice(self) -> bool:
        """Whether `relgraph check --strict` lets it pass."""
        return self.code in _ADVICE

    def __str__(self) -> str:
        return f"{self.message} {self.remedy}"

    def __repr__(self) -> str:
        return f"<Finding {self.code}: {self}>"

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON. `states` stops at 10,000 names, and `state_count` says how many there are."""
        return {
            "code": self.code,
            "states": list(self.states[:_MOST_NAMES_WRITTEN]),
            "state_count": len(self.states),
            "message": self.message,
            "remedy": self.remedy,
        }


@attrs.frozen(repr=False, kw_only=True)
class Report:
    """The outcome of `Model.check`.

    `reason` says in words why the model is of its `kind`. `notes` say what was not looked at.
    """

    name: str | None
    size: int
    kind: str
    reason: str
    irreducible: bool
    minimal: bool
    findings: tuple[Finding, ...]
    notes: tuple[str, ...] = ()

    def extended(self, findings: Iterable[Finding]) -> "Report":
        """The same report with more findings."""
        return attrs.evolve(self, findings=(*self.findings, *findings))

    def require(self) -> None:
        """Raise `ModelError` unless the model is irreducible and minimal."""
        if not (self.irreducible and self.minimal):
            raise ModelError(str(finding) for finding in self.findings if finding.code in _REQUIRED)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        findings = [finding.to_dict() for finding in self.findings]
        return {**attrs.asdict(self, recurse=False), "findings": findings, "notes": list(self.notes)}

    def __repr__(self) -> str:
        return "\n".join([self._headline(), self.reason, *findings_text(self.findings), *self.notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        head = f"<p><strong>{html.escape(self._headline())}</strong><br>{html.escape(self.reason)}</p>"
        return f"<div>{head}{findings_html(self.findings)}{notes}</div>"

    def _headline(self) -> str:
        properties = [
            counted(self.size, "state"),
            self.kind,
            "irreducible" if self.irreducible else "reducible",
            "minimal" if self.minimal else "not minimal",
        ]
        return f"{self.name or 'Model'}: {', '.join(properties)}."


def findings_text(findings: Sequence[Finding]) -> list[str]:
    """Lines that count and list the findings."""
    lines = [f"{counted(len(findings), 'finding')}:" if findings else "No findings."]
    for finding in findings:
        lines += [f"- [{finding.code}] {finding.message}", f"  {finding.remedy}"]
    return lines


def findings_html(findings: Sequence[Finding]) -> str:
    """The findings as an HTML list."""
    items = "".join(
        f"<li><code>{f.code}</code> {html.escape(f.message)} <em>{html.escape(f.remedy)}</em></li>"
        for f in findings
    )
    return f"<ul>{items}</ul>" if findings else "<p>No findings.</p>"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun."""
    return f"1 {noun}" if count == 1 else f"{count:,} {plural or noun + 's'}"


def named(structure: Structure, states: Ints) -> Sequence[str]:
    """The names of these states: a tuple, or for very many a sequence that writes them when asked."""
    if len(states) <= _MOST_NAMES_WRITTEN:
        return tuple(structure.names_of(states))
    names = structure.names
    return LazyNames(len(states), lambda i: names[int(states[i])])
