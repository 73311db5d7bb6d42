"""The `fink_fat` command: arguments and printing, nothing else. Internal."""
