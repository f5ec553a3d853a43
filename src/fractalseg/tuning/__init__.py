"""Choosing λ and α: from the noise, or on a grid."""
