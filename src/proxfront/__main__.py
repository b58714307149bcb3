"""`python -m proxfront` is the `proxfront` command."""

from proxfront.cli._app import main

if __name__ == "__main__":
    main()
