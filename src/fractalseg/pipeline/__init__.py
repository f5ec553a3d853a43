"""A job, its steps on one plane, what is kept between runs, and the result."""
