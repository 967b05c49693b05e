"""Proof files. `writing` makes them, and `checker`, which imports nothing else of ours, checks them."""
