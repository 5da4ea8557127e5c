"""The results' figures. Matplotlib is imported only when one is drawn."""
