# Unit tests of the alert rules, for `promtool test rules`.
rule_files: [alerts.yaml]
tests:
  - name: a short outage is silent and a long one pages
    interval: 1m
    input_series:
      - {series: gwnu_ready, values: 1 0 0 1 0 0 0 0 0 0 0}
    alert_rule_test:
      - {eval_time: 2m, alertname: GwnuDeaf, exp_alerts: []}
      - eval_time: 10m
        alertname: GwnuDeaf
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: "A source or its heartbeat is down, or the store cannot be written."}
  - name: a daemon that was never scraped counts as down
    input_series: []
    alert_rule_test:
      - eval_time: 5m
        alertname: GwnuDown
        exp_alerts:
          - exp_labels: {severity: page, job: gwnu}
            exp_annotations: {summary: gwnu does not answer.}
