"""The drive interface and the CAN protocols behind it. Knows no dialect."""
