"""From comparator pins to snapshots on the core's clock."""
