"""The parts of a core that follows its background or steers itself."""
