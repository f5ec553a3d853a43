"""How a model is had: search, counting, teaching, automatic weights and the grid."""
