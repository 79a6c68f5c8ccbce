"""From a scenario to a bank with calibrated thresholds."""

from bitrush_model.design.design import Design
