"""Searches for good fits, which prove nothing."""
