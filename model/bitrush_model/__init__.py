"""The mathematics: arrays, moments, designs and bit-exact detectors."""
