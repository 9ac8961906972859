"""Measuring a detector on labelled text, for `guardq eval`."""
