"""Automatic choices: calibration on samples, then method and weight by held-out pixels."""
