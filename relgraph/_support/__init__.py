"""General helpers: arrays, validation, warnings, pickling, progress and executors."""
