"""The ZeroMQ bus: its messages, its sockets and a subscriber."""

ADDRESS_FILE = "bus.json"  # in the folder of a run, while it runs
