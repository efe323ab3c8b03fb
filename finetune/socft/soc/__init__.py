"""State of charge: the task, its controls and its networks."""
