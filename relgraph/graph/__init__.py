"""The state graph: building it, checking it and rewriting it."""
