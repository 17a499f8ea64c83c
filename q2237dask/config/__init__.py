"""Validated settings, and the files and presets that they come from."""

from q2237dask.config.files import load_config, packaged_folder, to_toml
from q2237dask.config.schema import Config

__all__ = ["Config", "load_config", "packaged_folder", "to_toml"]
