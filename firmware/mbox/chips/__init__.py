"""Chip drivers. Each is handed its SPI bus and pins."""
