"""What `check` hands back: findings, and the report that holds them."""

from __future__ import annotations

import html
import math
from collections.abc import Iterable, Sequence
from typing import Any

import attrs

from relgraph._support.arrays import Ints
from relgraph.errors import ModelError
from relgraph.structure import LazyNames, Structure

# More names than this are not written out, but made when they are asked for.
_MOST_NAMES_WRITTEN = 10_000
# The findings that `Report.require` raises.
_REQUIRED = ("reducible", "closed-class", "self-transition")
# Findings that a correct model often has, and that point to no fault in its structure.
_ADVICE = ("clock-lost", "mergeable", "self-transition", "implausible-number")
# From here on a number of states is given by its power of ten.
_MOST_WRITTEN_OUT = 10**15


@attrs.frozen(repr=False)
class Finding:
    """Something in a model that its author should look at.

    Attributes
    ----------
    code : str
        The kind of finding, such as "unreachable".
    states : sequence of str
        All the states concerned. The message names only the first few.
    message, remedy : str
        What was found, and what to do about it.

    Examples
    --------
    >>> import relgraph as rg
    >>> report = rg.compile(rg.Component("pump", life=rg.Exponential(mean=90))).check()
    >>> [finding.states for finding in report.findings if finding.code == "closed-class"]
    [('pump down',)]
    """

    code: str
    states: Sequence[str]
    message: str
    remedy: str

    @property
    def is_advice(self) -> bool:
        """Whether a correct model often has this finding, so that ``relgraph check --strict`` lets it pass.

        Examples
        --------
        >>> import relgraph as rg
        >>> report = rg.compile(rg.Component("pump", life=rg.Exponential(mean=90))).check()
        >>> [finding.is_advice for finding in report.findings if finding.code == "reducible"]
        [False]
        """
        return self.code in _ADVICE

    def __str__(self) -> str:
        return f"{self.message} {self.remedy}"

    def __repr__(self) -> str:
        return f"<Finding {self.code}: {self}>"

    def to_dict(self) -> dict[str, Any]:
        """The finding as plain data for JSON.

        Returns
        -------
        dict
            "states" stops at 10,000 names, and "state_count" says how many there are.

        Examples
        --------
        >>> import relgraph as rg
        >>> report = rg.compile(rg.Component("pump", life=rg.Exponential(mean=90))).check()
        >>> report.findings[0].to_dict()["state_count"]
        1
        """
        return {
            "code": self.code,
            "states": list(self.states[:_MOST_NAMES_WRITTEN]),
            "state_count": len(self.states),
            "message": self.message,
            "remedy": self.remedy,
        }


@attrs.frozen(repr=False, kw_only=True)
class Report:
    """The outcome of `Model.check`. Print it to read the findings.

    Attributes
    ----------
    name, size, kind
        The model's name, number of states and `Model.kind`.
    reason : str
        Why the model is of its kind.
    irreducible : bool
        Whether every state leads to every other.
    minimal : bool
        Whether no self-transition can fire.
    findings : tuple of Finding
        Each has a `code`, `states`, a `message` and a `remedy`.
    notes : tuple of str
        What was not looked at.

    Examples
    --------
    >>> import relgraph as rg
    >>> report = rg.compile(rg.Component("pump", life=rg.Exponential(mean=90))).check()
    >>> report.irreducible, report.minimal
    (False, True)
    """

    name: str | None
    size: int
    kind: str
    reason: str
    irreducible: bool
    minimal: bool
    findings: tuple[Finding, ...]
    notes: tuple[str, ...] = ()
    is_size_exact: bool = True

    def extended(self, findings: Iterable[Finding]) -> Report:
        """The same report with more findings.

        Parameters
        ----------
        findings
            They follow the report's own.

        Returns
        -------
        Report

        Examples
        --------
        >>> import relgraph as rg
        >>> report = rg.compile(rg.Component("pump", life=rg.Exponential(mean=90))).check()
        >>> report.extended([]) == report
        True
        """
        return attrs.evolve(self, findings=(*self.findings, *findings))

    def require(self) -> None:
        """Insist that the model is irreducible and minimal.

        Raises
        ------
        ModelError
            With the findings that show that it is not.

        Examples
        --------
        >>> import relgraph as rg
        >>> rg.compile(rg.from_generator([[-1, 1], [9, -9]], up=[0])).check().require()
        """
        if not (self.irreducible and self.minimal):
            raise ModelError(str(finding) for finding in self.findings if finding.code in _REQUIRED)

    def to_dict(self) -> dict[str, Any]:
        """The report as plain data for JSON.

        Returns
        -------
        dict
            With a key for each attribute. A finding lists at most 10,000 states.

        Examples
        --------
        >>> import relgraph as rg
        >>> report = rg.compile(rg.Component("pump", life=rg.Exponential(mean=90))).check()
        >>> report.to_dict()["size"]
        2
        """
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
            state_count(self.size, self.is_size_exact),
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
        f"<li><code>{finding.code}</code> {html.escape(finding.message)} "
        f"<em>{html.escape(finding.remedy)}</em></li>"
        for finding in findings
    )
    return f"<ul>{items}</ul>" if findings else "<p>No findings.</p>"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun."""
    return f"1 {noun}" if count == 1 else f"{count:,} {plural or noun + 's'}"


def state_count(size: int, is_exact: bool = True) -> str:
    """A number of states in words. It may be vast, or only a lower bound."""
    if size >= _MOST_WRITTEN_OUT:
        return f"over 1e{math.floor(math.log10(size))} states"
    return ("" if is_exact else "at least ") + counted(size, "state")


def named(structure: Structure, states: Ints) -> Sequence[str]:
    """The names of these states: a tuple, or for very many a sequence that writes them when asked."""
    if len(states) <= _MOST_NAMES_WRITTEN:
        return tuple(structure.names_of(states))
    names = structure.names
    return LazyNames(len(states), lambda i: names[int(states[i])])
