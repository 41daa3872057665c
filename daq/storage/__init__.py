"""What is kept on disk: surveys in every format, calibrations and results folders."""
