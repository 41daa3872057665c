"""The chain joined to a survey and a results folder, for the vehicle and the office alike."""
