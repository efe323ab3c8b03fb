"""From a table to a checked log."""
