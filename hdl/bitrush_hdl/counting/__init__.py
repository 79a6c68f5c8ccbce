"""From snapshots to each block's pair counts, and frames of them."""
