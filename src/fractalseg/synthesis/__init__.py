"""Images with a known answer: piecewise fractal fields and mixtures of real textures."""

from fractalseg.synthesis.fields import FIELDS
from fractalseg.synthesis.layouts import LAYOUTS
from fractalseg.synthesis.mixtures import mix
from fractalseg.synthesis.piecewise import CONFIGURATIONS, synthesize

__all__ = ["CONFIGURATIONS", "FIELDS", "LAYOUTS", "mix", "synthesize"]
