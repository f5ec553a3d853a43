"""The peer: a random forest on multiscale filters, as ilastik makes one."""

from scipy import ndimage
from skimage.feature import multiscale_basic_features
from sklearn.ensemble import RandomForestClassifier


class Forest:
    """The features are computed once, as ilastik does."""

    def __init__(self, image):
        colour = -1 if image.ndim == 3 else None
        self.features = multiscale_basic_features(
            image, sigma_min=1, sigma_max=16, channel_axis=colour
        )

    def segment(self, strokes):
        forest = RandomForestClassifier(50, n_jobs=-1, random_state=0)
        forest.fit(self.features[strokes > 0], strokes[strokes > 0])
        sparse = self.features[::2, ::2]
        votes = forest.predict_proba(sparse.reshape(-1, sparse.shape[-1]))
        votes = ndimage.gaussian_filter(votes.reshape(*sparse.shape[:2], -1), (2, 2, 0))
        labels = forest.classes_[votes.argmax(axis=-1)].repeat(2, axis=0).repeat(2, axis=1)
        return labels[: strokes.shape[0], : strokes.shape[1]]
