"""List the joint states of an assembly."""
