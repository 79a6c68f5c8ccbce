"""The command line: one module for each command, and its reports for people."""

from bitrush.cli.dispatch import main, program
