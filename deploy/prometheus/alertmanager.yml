route:
  receiver: team
  group_by: [alertname, instance]
  group_wait: 10s

receivers:
  # Add your pagerduty_configs, msteamsv2_configs, slack_configs or webhook_configs here. Until then,
  # alerts show only in Alertmanager's own page.
  - name: team
