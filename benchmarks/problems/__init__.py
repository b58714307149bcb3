"""Each workload's data, its `proxfront.Problem`, and a check of answers that uses no proxfront."""
