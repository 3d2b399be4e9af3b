"""The same as `adapt train`. Try `python train.py --help`."""

from adapt.cli.commands import train

if __name__ == "__main__":
    train()
