"""The engine for units that are tested or replaced at fixed intervals."""
