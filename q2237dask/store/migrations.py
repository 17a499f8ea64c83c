"""The learned estimator's record and networks, as earlier releases stored them."""

from collections.abc import Mapping
from typing import Any

from q2237dask.config import Config


def learned_record(stored: dict[str, Any], config: Config, photometry: str) -> dict[str, Any]:
    """A record from the first shape of learned/settings.json, which held only what could change.

    ``photometry`` is the digest of the learned estimator's own copy.
    """
    tracks = stored["tracks"]
    nuisances = dict(stored["networks"])
    inputs = {"photometry": photometry, "steps": nuisances.pop("steps")}
    inputs |= {key: tracks[key] for key in ("fields", "simulations")}
    settings = config.model_dump(exclude_none=True)
    settings["nuisances"] = nuisances
    settings["learned"] |= {key: tracks[key] for key in ("networks", "held_out_truths")}
    settings["data"] = {
        "bands": tracks["bands"] or [],
        "wavelengths_angstrom": tracks["wavelengths"] or {},
    }
    return {"settings": settings, "inputs": inputs}


def networks_of_today(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The arrays of a file of networks, with each weight named by its layer.

    Up to 791a2af, a posterior network's arrays were numbered, in the alphabetical order of the
    names below, and the two small networks had flat names. No value changes.
    """
    renamed = {
        "shrinkage.0": "shrinkage",
        "scores.0": "scores",
        "weights.own": "layers.from_curve.weight",
        "weights.curve": "layers.from_curve.bias",
        "weights.numbers": "layers.from_numbers.weight",
        "weights.mean": "layers.from_mean.weight",
        "weights.out": "layers.output.weight",
        "weights.bias": "layers.output.bias",
        "weights.direct": "layers.skip.weight",
    }
    for n in range(2):
        renamed[f"weights.shared{n}"] = f"layers.from_shared.{n}.weight"
        renamed[f"weights.bias{n}"] = f"layers.from_shared.{n}.bias"
        renamed[f"weights.hidden{n}"] = f"layers.hidden.{n}.weight"
    for layer in ("first", "second", "last"):
        renamed[f"expect.{layer}"] = f"expect.layers.{layer}.weight"
        renamed[f"expect.{layer}_bias"] = f"expect.layers.{layer}.bias"
    arrays = {renamed.get(name, name): array for name, array in stored.items()}

    numbered = [name.removesuffix(".0") for name in arrays if name.endswith(".0")]
    for network in (name for name in numbered if name.startswith(("network", "best"))):
        is_pretrained = f"{network}.28" in arrays  # a learned network had 21 arrays
        convolutions = range(5 if is_pretrained else 4)
        curve_layers = range(3 if is_pretrained else 2)
        # A list names the layers whose biases were stacked in one array.
        names: dict[str, str | list[str]] = {
            "from_data": "from_data.weight",
            "from_earlier": "from_earlier.weight",
            "guess_bias": "guess.bias",
            "head_bias": "from_data.bias",
            "identities": [f"curve_layers.{n}.bias" for n in curve_layers],
            "term_bias": "term_bias",
            "to_guesses": "guess.weight",
            "to_terms": "term_weight",
            "trunk0": "joint_layers.0.weight",
            "trunk1": "joint_layers.1.weight",
            "trunk_bias": ["joint_layers.0.bias", "joint_layers.1.bias"],
        }
        for n in curve_layers:
            names[f"own{n}"] = f"curve_layers.{n}.weight"
        for n in convolutions:
            names[f"bias{n}"] = f"convolutions.{n}.kernel.bias"
            names[f"kernel{n}"] = f"convolutions.{n}.kernel.weight"
            if is_pretrained:
                names[f"to_bias{n}"] = f"convolutions.{n}.from_numbers.weight"
        for position, (_, name) in enumerate(sorted(names.items())):
            array = arrays.pop(f"{network}.{position}")
            parts = {name: array} if isinstance(name, str) else dict(zip(name, array, strict=True))
            arrays |= {f"{network}.{layer}": part for layer, part in parts.items()}
    return arrays
