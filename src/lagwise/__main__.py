"""`python -m lagwise` is the `lagwise` command."""

from lagwise.cli import main

if __name__ == "__main__":
    main()
