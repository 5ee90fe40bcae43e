"""Runs on disk: a Zarr group with a checkpoint. The format is in docs/long-runs.md."""
