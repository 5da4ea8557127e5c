"""Where the eigenvalues of noise alone lie, from its spectrum and length."""
