"""What is done after the drive: reports and exports, batches, single gathers and the laboratory."""
