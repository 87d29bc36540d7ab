"""`python -m chirptrack`."""

from chirptrack.commands import main

if __name__ == "__main__":
    main()
