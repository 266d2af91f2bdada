"""Frames as the content of a file."""

import io

import numpy as np
import scipy.io


def encoded(frames, suffix=".csv"):
    file = io.BytesIO()
    if suffix == ".npy":
        np.save(file, frames)
    elif suffix == ".mat":
        scipy.io.savemat(file, {"frames": frames})
    else:
        np.savetxt(file, np.atleast_2d(frames), fmt="%.4f", delimiter=",")
    return file.getvalue()
