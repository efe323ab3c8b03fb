"""Routes, the vehicle, and random test programmes."""
