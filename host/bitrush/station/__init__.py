"""The sinks of a run: its status, the page, the metrics, MQTT, the log and the captures."""
