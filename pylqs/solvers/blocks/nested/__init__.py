"""Models with both shared slopes and slopes for each block: one search inside another.

The outer search halves boxes of shared slopes. To bound one, it searches each block's own slopes.
"""
