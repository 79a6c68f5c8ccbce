"""The one path from verdicts, counts and signs to events."""
