"""The pretrained network against `transformers`, and what its vote does on the paper's fields.

network: needs `pip install torch transformers`, which the package itself does not.
fields: first strokes on configurations I to III. `brush.py --pretrained` has the real images.
"""

import argparse

import numpy as np
from analyst import first_strokes
from common import SEEDS, medians, print_heading, print_machine, print_row

import fractalseg as fs
from fractalseg.compute.generators import outcome
from fractalseg.compute.threads import thread_count
from fractalseg.features.pretrained import network, weights


def against_transformers():
    import torch
    from transformers import Dinov2Model

    torch.set_num_threads(thread_count())
    model, arrays = (
        Dinov2Model.from_pretrained(weights.NAME),
        outcome(weights.fetch_weights()).arrays,
    )

    def ours(picture):
        return outcome(network.forward(arrays, picture))

    @torch.inference_mode()
    def theirs(picture):
        normalised = (picture - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]
        pixels = torch.tensor(normalised, dtype=torch.float32).permute(2, 0, 1)[None]
        layers = model(pixels, output_hidden_states=True).hidden_states
        kept = [model.layernorm(layers[number])[0, 1:] for number in network.KEPT_LAYERS]
        return torch.cat(kept, dim=1).numpy().reshape(len(picture) // network.PATCH, -1, 768)

    print_machine()
    print_heading("Picture", "Largest difference", "Deviation", "Ours", "transformers", "Ratio")
    for shape in ((42, 70), (518, 518), (490, 644)):
        picture = np.random.default_rng(0).random((*shape, 3), np.float32)
        expected = theirs(picture)
        times = medians(lambda p=picture: ours(p), lambda p=picture: theirs(p))
        figures = np.abs(ours(picture) - expected).max(), expected.std(), *times, np.divide(*times)
        print_row("{}×{}".format(*shape), *(f"{figure:.3f}" for figure in figures))
    picture = np.random.default_rng(0).random((42, 70, 3), np.float32)
    print("\nThe values that the tests expect:", theirs(picture)[1, 3, ::96].round(2))


def on_fields():
    print_heading("Configuration", "Without, %", "With the network, %")
    for configuration in ("I", "II", "III"):
        scores = []
        for seed in SEEDS:
            image, truth = fs.synthesize(configuration=configuration, seed=10 + seed)
            strokes = first_strokes(truth, np.random.default_rng(seed))
            results = [
                fs.segment(image, scribbles=strokes, maps=False, pretrained=on)
                for on in (False, True)
            ]
            scores.append([100 * np.mean(result.labels == truth) for result in results])
        print_row(configuration, *(f"{score:.1f}" for score in np.mean(scores, axis=0)))


if __name__ == "__main__":
    sections = {"network": against_transformers, "fields": on_fields}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("section", choices=sections)
    sections[parser.parse_args().section]()
