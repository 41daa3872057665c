"""The console of a run or replay: a process of its own, and only a subscriber."""
