"""The equivalent circuit that a BMS would use."""
