"""Many drives reprocessed on a Dask cluster: planned, solved in stretches, and joined."""
