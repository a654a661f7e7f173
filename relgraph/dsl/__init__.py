"""Immutable declarations of systems."""
