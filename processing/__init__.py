"""The science: arrays in, arrays out. No device, socket, file or clock."""
