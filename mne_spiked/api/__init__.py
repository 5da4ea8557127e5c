"""What users call. Each function checks its request and hands it to the pipeline."""
