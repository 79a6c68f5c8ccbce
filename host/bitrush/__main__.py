"""`python -m bitrush`."""

import sys

from bitrush.cli import main

sys.exit(main())
