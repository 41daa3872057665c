"""Methods that work on the whole waveform: the layered field and its fit."""
