"""From a folder of results to the comparison of conditions, its figure and its report."""
