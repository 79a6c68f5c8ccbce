"""The one loop that takes any input through the analysis to the sinks."""
