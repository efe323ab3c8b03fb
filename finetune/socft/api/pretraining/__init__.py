"""Recipes, their sources of data, and the baselines that they build."""
