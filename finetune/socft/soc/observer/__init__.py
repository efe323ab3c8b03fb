"""The neural observer."""
