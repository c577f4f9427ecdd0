"""The methods: host-side controllers that plan batches and read tallies."""
