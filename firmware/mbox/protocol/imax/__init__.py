"""The IMAX/SMC dialect. docs/imax.md has its frames and rulings."""
