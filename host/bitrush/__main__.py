"""`python -m bitrush`."""

import sys

from bitrush.cli.dispatch import program

sys.exit(program())
