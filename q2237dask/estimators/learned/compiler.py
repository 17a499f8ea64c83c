"""How a worker sets up JAX: one core, and compiled code that is kept for later runs."""

import os
import warnings
from functools import cache

from q2237dask.jit import cache_folder


@cache
def prepare_jax() -> None:
    # Dask is the parallelism. XLA reads this when it starts.
    os.environ.setdefault("PJRT_NPROC", "1")
    import jax

    if (folder := cache_folder()) is not None and not jax.config.values[
        "jax_compilation_cache_dir"
    ]:
        jax.config.update("jax_compilation_cache_dir", str(folder / "jax"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
        # An entry that cannot be read or written is compiled again, which only costs time.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
