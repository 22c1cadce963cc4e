"""Run directories: Parquet schemas, writing, loading and statistics."""
