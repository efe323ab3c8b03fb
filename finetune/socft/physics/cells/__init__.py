"""Reduced-order virtual cells: a random fleet, their ageing, and twins of a user's cell."""
