"""Causal signal operations, one per file. Time is the first axis of every array."""
