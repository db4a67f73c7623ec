"""`python -m symepi` runs the command line."""

from symepi.cli.main import main

if __name__ == "__main__":
    main()
