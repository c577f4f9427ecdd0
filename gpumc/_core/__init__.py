"""All that methods and backends share: a batch to sample, and its tally."""
