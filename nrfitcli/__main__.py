"""``python -m nrfitcli`` runs the command line."""

from nrfitcli.cli.main import main

if __name__ == "__main__":
    main()
