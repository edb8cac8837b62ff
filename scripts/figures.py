"""The same as `satwalk figures`."""

from satwalk.cli import main

if __name__ == "__main__":
    main("figures")
