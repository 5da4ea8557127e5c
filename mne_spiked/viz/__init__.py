"""Figures from arrays and an Info. Matplotlib is imported only when one is drawn."""
