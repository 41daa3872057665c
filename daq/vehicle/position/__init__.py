"""Where each scan was taken: chainage from the wheel, coordinates from GNSS."""
