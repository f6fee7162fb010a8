"""Where a table stands among titles and notes, which way its series run, and what its numbers are."""
