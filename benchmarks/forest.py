"""The peer: a random forest on every pixel, with ilastik's filters and no smoothing."""

import numpy as np
from scipy import ndimage
from skimage import feature
from sklearn.ensemble import RandomForestClassifier

SCALES = (0.7, 1, 1.6, 3.5, 5, 10)  # pixels
TREES = 32


def filter_plane(plane, sigma):
    """ilastik's six kinds of filter at one scale. Two of them have two eigenvalues each."""
    smooth = ndimage.gaussian_filter(plane, sigma)
    tensor = feature.structure_tensor(smooth, sigma / 2, mode="reflect", order="rc")
    hessian = feature.hessian_matrix(plane, sigma, mode="reflect", use_gaussian_derivatives=False)
    return [
        smooth,
        ndimage.gaussian_laplace(plane, sigma),
        ndimage.gaussian_gradient_magnitude(plane, sigma),
        smooth - ndimage.gaussian_filter(plane, 0.66 * sigma),
        *feature.structure_tensor_eigenvalues(tensor),
        *feature.hessian_matrix_eigvals(hessian),
    ]


class Forest:
    """The features are computed once, as ilastik does."""

    def __init__(self, image):
        planes = np.moveaxis(np.atleast_3d(image), 2, 0).astype(np.float32)
        maps = [one for plane in planes for sigma in SCALES for one in filter_plane(plane, sigma)]
        self.features = np.stack(maps, axis=2, dtype=np.float32)

    def segment(self, strokes):
        forest = RandomForestClassifier(TREES, random_state=0)
        forest.fit(self.features[strokes > 0], strokes[strokes > 0])
        return forest.predict(self.features.reshape(strokes.size, -1)).reshape(strokes.shape)
