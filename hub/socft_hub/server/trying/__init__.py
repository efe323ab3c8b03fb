"""Trying models in the browser: short runs of the `socft` command, whose results are kept only a while."""
