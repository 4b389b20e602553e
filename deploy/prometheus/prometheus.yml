global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # The rule TopsetsDown looks for this job name.
  - job_name: topsets
    static_configs:
      - targets: ["topsets:9464"]
