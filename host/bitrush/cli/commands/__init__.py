"""One module for each command: `configure` declares its flags and `run` does its job."""
