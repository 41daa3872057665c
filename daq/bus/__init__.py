"""The ZeroMQ bus: its messages, its sockets and a subscriber."""
