"""For `python -m securepf`."""

from securepf.cli.main import main

if __name__ == "__main__":
    main()
