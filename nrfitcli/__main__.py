"""``nrfit`` and ``python -m nrfitcli`` start here."""

from nrfitcli._signals import take_interrupt


def main() -> None:
    """Run the command line, with Ctrl-C provided for before the slow imports begin."""
    take_interrupt()
    from nrfitcli.cli.main import main as run

    run()


if __name__ == "__main__":
    main()
