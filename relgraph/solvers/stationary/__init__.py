"""Balance equations: stationary distributions, and mean visits before absorption."""
