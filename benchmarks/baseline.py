"""The paper's coupled AcPD and its leaders, written plainly with NumPy in float64."""

import numpy as np
import pywt
from scipy import ndimage


def difference(x):
    out = np.zeros((2, *x.shape))
    out[0, :, :-1] = x[:, 1:] - x[:, :-1]
    out[1, :-1] = x[1:] - x[:-1]
    return out


def adjoint(y):
    out = -y[0] - y[1]
    out[:, 1:] += y[0, :, :-1]
    out[1:] += y[1, :-1]
    return out


class Baseline:
    def __init__(self, logs, octaves=(2, 5), lam=30.0, alpha=3.0):
        self.logs, self.lam, self.alpha = logs.astype(np.float64), lam, alpha
        self.j = np.arange(octaves[0], octaves[1] + 1.0)[:, None, None]
        self.r0, self.r1, self.r2 = (float((self.j**m).sum()) for m in range(3))
        self.s, self.t = self.logs.sum(axis=0), (self.j * self.logs).sum(axis=0)
        self.mu = np.linalg.eigvalsh([[self.r0, self.r1], [self.r1, self.r2]])[0]
        self.delta = self.nu = 0.99 / (np.sqrt(8) * max(1, alpha))
        self.v, self.h = self._regress(self.s, self.t)
        self.u, self.ell = np.zeros((2, 2, *self.v.shape))
        self.u_bar, self.ell_bar = self.u, self.ell

    def iterate(self, count):
        for _ in range(count):
            d, alpha = self.delta, self.alpha
            p = self.v + d * (self.s - adjoint(self.u_bar))
            q = self.h + d * (self.t - alpha * adjoint(self.ell_bar))
            a, b, c = 1 + d * self.r0, d * self.r1, 1 + d * self.r2
            self.v, self.h = (c * p - b * q) / (a * c - b * b), (a * q - b * p) / (a * c - b * b)
            u = self.u + self.nu * difference(self.v)
            ell = self.ell + self.nu * alpha * difference(self.h)
            excess = np.maximum(1, np.sqrt((u**2 + ell**2).sum(axis=0)) / self.lam)
            u, ell = u / excess, ell / excess
            theta = (1 + 2 * self.mu * d) ** -0.5
            self.delta, self.nu = d * theta, self.nu / theta
            self.u_bar, self.ell_bar = u + theta * (u - self.u), ell + theta * (ell - self.ell)
            self.u, self.ell = u, ell

    def gap(self):
        lengths = np.sqrt((difference(self.v) ** 2 + (self.alpha * difference(self.h)) ** 2).sum(0))
        primal = self._misfit(self.v, self.h) + self.lam * lengths.sum()
        p, q = adjoint(self.u), self.alpha * adjoint(self.ell)
        v, h = self._regress(self.s - p, self.t - q)
        dual = self._misfit(v, h) + (p * v + q * h).sum()
        return (primal - dual) / (abs(primal) + abs(dual))

    def _regress(self, s, t):
        determinant = self.r0 * self.r2 - self.r1**2
        return (self.r2 * s - self.r1 * t) / determinant, (self.r0 * t - self.r1 * s) / determinant

    def _misfit(self, v, h):
        return ((v + self.j * h - self.logs) ** 2).sum() / 2


def library_leaders(image, octaves=(2, 5)):
    """Dyadic leaders from pywt.swt2 and SciPy's maximum filter."""
    levels = pywt.swt2(image, "sym3", octaves[1], trim_approx=True, norm=True)[:0:-1]
    peak, logs = 0, []
    for octave, details in enumerate(levels, start=1):
        peak = np.maximum(peak, 2**octave * np.abs(details).max(axis=0))
        if octave >= octaves[0]:
            logs.append(np.log2(ndimage.maximum_filter(peak, 3 * 2**octave + 1)))
    return np.array(logs)
