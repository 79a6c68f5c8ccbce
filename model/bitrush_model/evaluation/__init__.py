"""Monte Carlo measurements of a design, and the paper's curves."""
