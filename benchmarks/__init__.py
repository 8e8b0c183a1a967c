"""Benchmarks and calibration; `python -m benchmarks` lists them."""
