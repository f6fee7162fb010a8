"""The `lagwise` command: argument parsing and printing only."""


def main() -> None:
    from lagwise.cli.app import run

    run()
