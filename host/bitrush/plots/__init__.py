"""Pictures, drawn with Matplotlib straight into files."""
