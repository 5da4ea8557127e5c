"""The mathematics, on arrays. Internal: imports NumPy and SciPy only, logs nothing.

Throughout, K is the number of whitened dimensions, T the data's samples, N the
noise's samples, and frequencies are in cycles per sample.
"""
