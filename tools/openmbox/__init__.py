"""Host tools for openmbox: the client library, the command line, the simulator."""
