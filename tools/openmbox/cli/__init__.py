"""The command line: thin wrappers round the library."""
