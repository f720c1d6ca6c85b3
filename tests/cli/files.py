"""One small system, and the means to save it."""

import io

import numpy as np

M = np.array([[2.5, 1.0, 0.0], [0.0, 1.25, -1.0], [0.5, 0.0, 4.0]])
B = np.array([1.5, -2.25, 3.0])
X = np.linalg.solve(M, B)
CSV = "2.5,1.0,0.0\n0.0,1.25,-1.0\n0.5,0.0,4.0\n"
MTX = "%%MatrixMarket matrix coordinate real general\n% note\n3 3 6\n"
MTX += "1 1 2.5\n1 2 1.0\n2 2 1.25\n2 3 -1.0\n3 1 0.5\n3 3 4.0\n"


def saved(save, *arguments, **named):
    file = io.BytesIO()
    save(file, *arguments, **named)
    return file.getvalue()
