"""What is known of an array and its site, and the satellites above it."""
