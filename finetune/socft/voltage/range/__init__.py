"""Driving range: a route and a vehicle give each cell's power, and a voltage model turns that into charge."""
