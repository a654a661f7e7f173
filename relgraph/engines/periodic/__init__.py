"""The engine for a unit that is tested or replaced at fixed intervals."""
