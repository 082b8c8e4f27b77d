"""Simulated drives, cylinders and chips, and the rigs that run the firmware against them."""
