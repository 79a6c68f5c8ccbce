"""Where counts come from. An input owns its I/O, its recovery and the clock."""
