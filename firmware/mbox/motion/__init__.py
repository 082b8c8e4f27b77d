"""From queued frames to setpoints. Knows no dialect."""
