"""Other makers' radar files, each a `Survey`, and SEG-Y in both directions."""
