"""The instruments in software, at byte level, with a road under them."""
