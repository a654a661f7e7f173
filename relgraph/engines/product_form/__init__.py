"""Modular decomposition: independent modules are solved alone, and combined through a decision diagram."""
