"""The same as `adapt evaluate`. Try `python evaluate.py --help`."""

from adapt.cli.commands import evaluate

if __name__ == "__main__":
    evaluate()
