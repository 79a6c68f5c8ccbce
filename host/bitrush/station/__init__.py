"""A watch that is left alone: its state, and the log, page and broker that are told of it."""
