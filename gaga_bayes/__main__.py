"""`python -m gaga_bayes` is the `gaga-bayes` command."""

from gaga_bayes.cli import program

if __name__ == "__main__":
    program()
