"""Networks that no baseline uses. They are kept so that stored models open and give their answers."""
