"""From scans to the files in a results folder."""
