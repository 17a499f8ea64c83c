"""Make the pretrained estimator's weights, from nothing."""

from contextlib import ExitStack
from pathlib import Path

from q2237dask.cluster.connection import ClusterChoice, cluster_to_start, connect
from q2237dask.cluster.dashboard import STATUS, directions
from q2237dask.cluster.handle import RunHandle
from q2237dask.cluster.progress import console
from q2237dask.cluster.submission import run_each
from q2237dask.errors import InputError
from q2237dask.neural.batch_source import ROUNDS
from q2237dask.neural.pretrained import pretraining_tasks as tasks
from q2237dask.neural.pretrained.recipe import SPLITS, PretrainingFolder, Recipe, design_of
from q2237dask.store.run_folder import RunFolder
from q2237dask.units import GIB

_PROCESS_BYTES, _EXAMPLES_BYTES = GIB, 9 * GIB  # the second at a scale of 1


def pretrain(
    *,
    out: str | Path,
    seed: int = 0,
    scale: float = 1.0,
    cluster: ClusterChoice = None,
    workers: int | None = None,
    quiet: bool = False,
) -> Path:
    """Shoot star fields, simulate lenses and nights, and train the networks. The same call resumes.

    Parameters
    ----------
    out
        A folder for the work, which needs about 8 GiB times ``scale``.
    seed, scale
        The defaults made the shipped weights. ``scale`` multiplies the star fields, the simulations
        and the steps.
    cluster, workers, quiet
        As for :func:`run`.

    Returns
    -------
    pathlib.Path
        The weights' file, which the setting ``pretrained.weights`` can name.
    """
    if not 0 < scale <= 100:
        raise InputError(f"--scale must be above 0 and at most 100, not {scale}")
    folder, terminal = PretrainingFolder(Path(out).expanduser().absolute()), console(quiet)
    recipe, needed = Recipe(seed).scaled(scale), _PROCESS_BYTES + scale * _EXAMPLES_BYTES
    file = cluster_to_start(cluster, workers, needed)
    if file is not None and file.worker_bytes < needed:
        raise InputError(
            f"a worker needs {needed / GIB:.1f} GiB and has {file.worker_bytes / GIB:.1f}; give"
            " each more memory, or lower --scale"
        )
    folder.refuse_other(recipe)
    with RunFolder(folder.path).locked("another pretraining is using"):
        folder.start(recipe)
        if folder.load("weights") is not None:
            return folder.weights
        designs, run = {s: design_of(recipe, s) for s in SPLITS}, RunHandle.start(folder.path)
        stages = (
            ("star fields", tasks.shoot_fields, "tracks", "field_parts"),
            ("sets of nights", tasks.simulate_nights, "examples", "campaign_parts"),
        )
        with connect(cluster, file) as connection, ExitStack() as cleanup:
            terminal.print(directions(connection.client, [STATUS], cleanup))
            for label, task, stored, count in stages:
                parts = [(s, n) for s in SPLITS for n in range(getattr(designs[s], count))]
                missing = [(s, n) for s, n in parts if folder.load(f"{stored}/{s}{n}") is None]
                calls = [(number, *part) for number, part in enumerate(missing)]
                run_each(connection, run, task, calls, terminal, f"parts of the {label}")
            for goal in range(1, ROUNDS + 1):
                members = [(goal * recipe.networks + n,) for n in range(recipe.networks)]
                label = f"networks through round {goal} of {ROUNDS}"
                bits = run_each(connection, run, tasks.train_network, members, terminal, label)
                terminal.print(f"On other lenses and star fields they gain {max(bits):.3f} bits")
            run_each(connection, run, tasks.write_weights, [(0,)], terminal, "files of weights")
    return folder.weights
