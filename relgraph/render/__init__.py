"""Diagrams, plots and the report page. Nothing here knows how a number was solved."""
