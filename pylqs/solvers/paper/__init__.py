"""The algorithms and mixed-integer programs of Bertsimas and Mazumder (2014)."""
