"""The model folder: its configuration, weights and reference outputs."""
