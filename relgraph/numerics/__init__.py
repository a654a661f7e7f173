"""Numerical tools that know nothing of laws or states."""
