"""Count the sources of continuous data, on their evened time-frequency atoms."""
