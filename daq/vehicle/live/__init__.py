"""A run or replay: a supervisor, a source of scans and the processing, each a process."""
