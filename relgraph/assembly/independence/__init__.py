"""The parts of an assembly that can be solved apart."""
