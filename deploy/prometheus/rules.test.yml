# Run with: promtool test rules deploy/prometheus/rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: a change fires an alert that names its itemset, for five minutes
    interval: 1m
    input_series:
      - series: topsets_itemset_change_timestamp_seconds{itemset="/a, /b", kind="entered"}
        values: _ _ 120x15
      - series: topsets_itemset_change_timestamp_seconds{itemset="/c, /d", kind="left"}
        values: _ _ 120x15
    alert_rule_test:
      - { eval_time: 1m, alertname: TopsetsItemsetEntered }
      - eval_time: 2m
        alertname: TopsetsItemsetEntered
        exp_alerts:
          - exp_labels: { itemset: "/a, /b", kind: entered, severity: info }
            exp_annotations: { summary: "/a, /b entered the top itemsets" }
      - eval_time: 6m
        alertname: TopsetsItemsetLeft
        exp_alerts:
          - exp_labels: { itemset: "/c, /d", kind: left, severity: info }
            exp_annotations: { summary: "/c, /d left the top itemsets" }
      - { eval_time: 8m, alertname: TopsetsItemsetEntered }

  - name: every health alert fires for the instance "sick", and none for the instance "well"
    interval: 1m
    input_series:
      - { series: 'up{job="topsets", instance="well"}', values: 1x20 }
      - { series: 'topsets_settled{instance="well"}', values: 0x5 1x14 }
      - { series: 'topsets_ready{instance="well"}', values: 1x20 }
      - { series: 'topsets_consumer_lag{instance="well"}', values: 50000x20 }
      - { series: 'topsets_records_total{instance="well"}', values: 0+6000000x20 }
      - { series: 'topsets_decoded_total{instance="well"}', values: 0+60000x20 }
      - { series: 'topsets_rejected_total{instance="well", reason="late"}', values: 0+60x20 }
      - { series: 'topsets_missed_total{instance="well"}', values: 0x20 }
      - { series: 'topsets_checkpoint_failures_total{instance="well"}', values: 0x20 }
      - { series: 'up{job="topsets", instance="sick"}', values: 0x20 }
      - { series: 'topsets_settled{instance="sick"}', values: 0x20 }
      - { series: 'topsets_ready{instance="sick"}', values: 0x20 }
      - { series: 'topsets_consumer_lag{instance="sick"}', values: 50000x20 }
      - { series: 'topsets_records_total{instance="sick"}', values: 0+6000x20 }
      - { series: 'topsets_decoded_total{instance="sick"}', values: 0+600x20 }
      - { series: 'topsets_rejected_total{instance="sick", reason="late"}', values: 0+60x20 }
      - { series: 'topsets_missed_total{instance="sick"}', values: 0x10 500x9 }
      - { series: 'topsets_checkpoint_failures_total{instance="sick"}', values: 0+12x20 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 19m
        exp_samples:
          - { labels: '{alertname="TopsetsNotSettling", instance="sick"}', value: 1 }
          - { labels: '{alertname="TopsetsLagging", instance="sick"}', value: 1 }
          - { labels: '{alertname="TopsetsRejecting", instance="sick"}', value: 1 }
          - { labels: '{alertname="TopsetsMissedRecords", instance="sick"}', value: 1 }
          - { labels: '{alertname="TopsetsCheckpointsFailing", instance="sick"}', value: 1 }
          - { labels: '{alertname="TopsetsNotReady", instance="sick"}', value: 1 }
          - { labels: '{alertname="TopsetsDown", instance="sick"}', value: 1 }

  - name: TopsetsDown also fires if no target is configured
    alert_rule_test:
      - eval_time: 5m
        alertname: TopsetsDown
        exp_alerts:
          - exp_labels: { job: topsets, severity: critical }
            exp_annotations: { summary: topsets does not answer scrapes }
