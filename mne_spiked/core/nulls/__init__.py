"""Tests that split the spikes from the bulk. Each returns `verdict.Spikes`."""
