"""The other files that users keep: scenarios, designs, tables and alarms."""
