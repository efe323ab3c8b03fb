"""Folds as parallel jobs, scoring, calibration and data reduction."""
