"""Models of kind "general", in which several non-exponential timers run at once."""
