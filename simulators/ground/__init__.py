"""What lies under the simulated array: a road model, or gathers played in a loop."""
