"""BIDS datasets: where the recordings lie, and what their sidecars add."""
