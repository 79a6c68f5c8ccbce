"""What `bitrush demo` runs."""
