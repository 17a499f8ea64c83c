"""From a plan to a Dask graph to a cluster. Nothing else knows of distributed."""
