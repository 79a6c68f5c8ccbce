"""The files of an exported core."""
