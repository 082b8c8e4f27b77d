"""Digital and analogue logic, and the panel."""
