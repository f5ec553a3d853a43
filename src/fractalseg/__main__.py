"""`python -m fractalseg`."""

from fractalseg.cli import main

if __name__ == "__main__":
    main()
