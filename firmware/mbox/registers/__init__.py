"""The register table, its live values and the flash store."""
