# Prometheus rules for a station that is scraped as the job "bitrush".
groups:
  - name: bitrush
    rules:
      # The counter catches an incident that began and ended between two scrapes.
      - alert: RadioInterference
        expr: bitrush_alarm == 1 or increase(bitrush_incidents_total[5m]) > 0
        annotations:
          summary: "The band is or was in use at {{ $labels.instance }}"
      - alert: StationNotWatching
        expr: bitrush_watching == 0 or up{job="bitrush"} == 0
        for: 1m
        annotations:
          summary: "{{ $labels.instance }} would not notice a jammer"
      - alert: AntennaFaulty
        expr: bitrush_antenna_healthy == 0
        for: 10m
        annotations:
          summary: "Antenna {{ $labels.antenna }} of {{ $labels.instance }} is faulty"
