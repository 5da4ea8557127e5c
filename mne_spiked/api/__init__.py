"""What users call. Each function checks its request, and takes the `steps`."""
