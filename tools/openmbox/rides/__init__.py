"""Rides: reading, checking and playing them."""
