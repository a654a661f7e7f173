"""The table of a log, and what its cells hold: names, numbers, durations and time stamps."""
