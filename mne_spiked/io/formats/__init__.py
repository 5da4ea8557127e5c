"""What each file format needs, beyond a call to MNE's reader."""
