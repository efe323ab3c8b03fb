"""The papers' SOC networks."""
