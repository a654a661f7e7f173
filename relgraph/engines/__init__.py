"""The methods that answer queries, and the one place where a method is chosen."""
