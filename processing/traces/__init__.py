"""From coded samples to levelled traces."""
