"""`python -m bitrush`."""

import sys

from bitrush.cli import program

sys.exit(program())
