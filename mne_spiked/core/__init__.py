"""The mathematics, on arrays. Internal: imports NumPy and SciPy only, logs nothing.

Throughout, K is the number of whitened dimensions, T the data's samples, N the
noise's samples, and frequencies are in cycles per sample.

Modules write ``import scipy``, whose subpackages then load on first use. That keeps
the import of this package quick.
"""
