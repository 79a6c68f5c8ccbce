"""What makes a core an instrument: a UART link to the host, a test source and a watchdog."""
