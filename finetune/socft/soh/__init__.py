"""State of health: charges, their labels, the controls and the networks."""
