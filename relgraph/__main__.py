"""`python -m relgraph`."""

from relgraph.cli import main

if __name__ == "__main__":
    main(prog_name="relgraph")
