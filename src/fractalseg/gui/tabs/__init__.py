"""The tabs, tables and plots that show a result."""
