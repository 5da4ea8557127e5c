"""What a count returns, and its text, HTML and saved form."""
