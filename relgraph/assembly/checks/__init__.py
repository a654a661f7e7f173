"""What is wrong with the declaration of an assembly, and what `check()` says of it."""
