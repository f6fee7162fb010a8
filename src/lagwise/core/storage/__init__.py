"""The schema of the saved format, and safe writing."""
