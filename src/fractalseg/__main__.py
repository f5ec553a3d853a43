"""`python -m fractalseg`."""

from fractalseg.cli import run

if __name__ == "__main__":
    run()
