"""Measuring detectors against the truth."""
