"""Whether a computer keeps up with an array: what `underlane bench` and the benchmarks measure."""
