"""The same as `satwalk solve-times`."""

from satwalk.cli import main

if __name__ == "__main__":
    main("solve-times")
