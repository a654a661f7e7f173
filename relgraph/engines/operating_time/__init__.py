"""The engine for the curves of an item with failure modes or imperfect repair, and of a line that stops."""
