"""`python -m trackkit`."""

from trackkit._cli import main

if __name__ == "__main__":
    main()
