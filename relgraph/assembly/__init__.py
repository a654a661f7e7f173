"""From an assembly of components to its state graph."""
