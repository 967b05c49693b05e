"""Compiled numerical building blocks, which know nothing of criteria or searches."""
