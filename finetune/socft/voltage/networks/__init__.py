"""The networks that give a voltage for a load."""
