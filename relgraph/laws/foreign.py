"""Converters that let a field of a declaration take a distribution of SciPy."""

# So that the signatures of the declarations show "LawLike", and not its expansion.
from __future__ import annotations

from typing import Any

from relgraph.laws.base import LawLike
from relgraph.laws.mixture import as_law

__all__ = ["as_law", "law_field", "optional_law_field"]


def law_field(law: LawLike) -> Any:
    """`as_law` as an attrs converter, whose argument's type becomes that of the field's argument."""
    return as_law(law)


def optional_law_field(law: LawLike | None) -> Any:
    """`law_field` for a field that may be None."""
    return as_law(law)
