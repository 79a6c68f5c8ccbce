"""From pair counts to verdicts."""
