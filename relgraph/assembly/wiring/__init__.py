"""Put machines, blocks, crews and stocks into the flat tables that the runtime reads."""
