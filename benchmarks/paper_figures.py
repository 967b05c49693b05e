"""The figures that Bertsimas and Mazumder (2014) print, for benchmarks/paper.py to set beside ours.

Each is a mean relative accuracy in percent, in the order of the columns of that benchmark's table.
"""

TABLE_1 = {
    "Ex-1": (49.399, 0.0, 0.233, 0.240, 0.0, 0.0),
    "Ex-2": (43.705, 5.236, 1.438, 1.481, 0.0, 0.0),
    "Ex-3": (2.897, 0.0, 0.249, 0.274, 0.0, 0.0),
    "Ex-4": (8.353, 11.926, 1.158, 1.083, 0.0, 0.0),
}

TABLE_2 = {
    "Ex-1": (24.163, 0.0, 60.880, 0.0),
    "Ex-2": (105.387, 0.263, 56.014, 0.0),
    "Ex-3": (9.677, 0.618, 11.325, 0.127),
    "Ex-4": (29.756, 0.341, 27.239, 0.0),
}

TABLE_3 = {
    "Ex-5": (65.125, 0.0, 273.543, 0.0),
    "Ex-6": (52.092, 0.0, 232.531, 0.0),
    "Ex-7": (146.581, 0.0, 417.591, 0.0),
}

# MASS and the large-scale Algorithm 3 on the NOx data, by quantile.
NOX = {7279: (2.8, 0.39), 6470: (2.5, 0.19), 4852: (1.8, 0.14)}
