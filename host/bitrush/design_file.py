"""The import path of the first release's manual. The code is in `bitrush.files.design_file`."""

from bitrush.files.design_file import load_design, save_design

__all__ = ["load_design", "save_design"]
