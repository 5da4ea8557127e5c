"""The one path of a count: prepare, choose the test, run, diagnose. See run.py."""
