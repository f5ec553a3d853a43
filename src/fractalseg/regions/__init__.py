"""From maps and energies to regions, and what is measured in them."""
