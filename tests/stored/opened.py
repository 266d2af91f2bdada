"""What a stored run shows its user, as JSON can hold it. Each sample from v3 on has that in `opened.json`."""

import numpy as np

import dirgnm


def numbers(dataset):
    return [np.nan_to_num(dataset[name].values).ravel().tolist() for name in ("value", "low", "high")]


def opened(folder):
    results = dirgnm.open(folder)
    found = {"state": results.status.state, "verdict": results.verdict, "quantities": results.quantities}
    found["readings"] = {name: each.size for name, each in results.readings.items()}
    for name in results.fields:
        field = results[name]
        (low, high), frames = field.mesh.window, field.timeline.frames.tolist()
        point, box = 0.4 * low + 0.6 * high, [(low + high) / 2, high]
        histories = field.at(*point), field.over(box), field.over(box, change_from=frames[0])
        found[name] = {"frames": frames, "histories": [numbers(each) for each in histories]}
    return found
