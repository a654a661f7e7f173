"""The `relgraph` command."""

from relgraph.cli.commands import main

__all__ = ["main"]
