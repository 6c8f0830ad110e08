"""`python -m jaxprice` is the `jaxprice` command."""

from jaxprice.cli import main

if __name__ == "__main__":
    main()
