# Run with: promtool test rules deploy/prometheus/rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: a cause fires one alert in each direction, until its last episode ends
    interval: 1m
    input_series:
      - series: topsets_episode_frequency{job="topsets", instance="one", kind="rose", cause="/gift", itemset="/gift, /wrap"}
        values: _ _ 0.12x2 stale
      - series: topsets_episode_baseline_frequency{job="topsets", instance="one", kind="rose", cause="/gift", itemset="/gift, /wrap"}
        values: _ _ 0x2 stale
      - series: topsets_episode_frequency{job="topsets", instance="one", kind="rose", cause="/gift", itemset="/card, /gift"}
        values: _ _ 0.15x5 stale
      - series: topsets_episode_baseline_frequency{job="topsets", instance="one", kind="rose", cause="/gift", itemset="/card, /gift"}
        values: _ _ 0.07x5 stale
      - series: topsets_episode_frequency{job="topsets", instance="one", kind="fell", cause="/gift", itemset="/gift, /returns"}
        values: _ _ 0.004x2 stale
      - series: topsets_episode_baseline_frequency{job="topsets", instance="one", kind="fell", cause="/gift", itemset="/gift, /returns"}
        values: _ _ 0.02x2 stale
    alert_rule_test:
      - { eval_time: 1m, alertname: TopsetsRise }
      - eval_time: 2m
        alertname: TopsetsRise
        exp_alerts:
          - exp_labels: &rise { job: topsets, instance: one, kind: rose, cause: /gift, severity: info }
            exp_annotations:
              summary: "/gift, /wrap: 12% of transactions, up from 0%"
              description: 2 itemsets rose with /gift.
      - eval_time: 2m
        alertname: TopsetsFall
        exp_alerts:
          - exp_labels: { job: topsets, instance: one, kind: fell, cause: /gift, severity: warning }
            exp_annotations:
              summary: "/gift, /returns: 0.4% of transactions, down from 2%"
              description: 1 itemset fell with /gift.
      # The first evaluation without an episode keeps the alert, in case a scrape has failed.
      - eval_time: 8m
        alertname: TopsetsRise
        exp_alerts:
          - exp_labels: *rise
            exp_annotations:
              summary: "/card, /gift: 15% of transactions, up from 7%"
              description: 1 itemset rose with /gift.
      - { eval_time: 6m, alertname: TopsetsFall }
      - { eval_time: 9m, alertname: TopsetsRise }

  - name: an incident fires for as long as it is open, and says where
    interval: 1m
    input_series:
      - series: topsets_episode_frequency{job="topsets", instance="one", kind="fell", cause="/pay", itemset="/pay", where="browser=safari"}
        values: 0x70 stale
      - series: topsets_episode_baseline_frequency{job="topsets", instance="one", kind="fell", cause="/pay", itemset="/pay", where="browser=safari"}
        values: 0.2x70 stale
      - series: topsets_incident_opened_timestamp_seconds{job="topsets", instance="one", kind="volume", direction="fell", incident="1", where="country=DE"}
        values: 60x70 stale
      - series: topsets_window_transactions{job="topsets", instance="one"}
        values: 450x80
      - series: topsets_expected_transactions{job="topsets", instance="one"}
        values: 900x80
    alert_rule_test:
      - eval_time: 70m
        alertname: TopsetsFall
        exp_alerts:
          - exp_labels: { job: topsets, instance: one, kind: fell, cause: /pay, where: browser=safari, severity: warning }
            exp_annotations:
              summary: "/pay: 0% of transactions, down from 20%"
              description: 1 itemset fell with /pay, where browser=safari.
      - eval_time: 70m
        alertname: TopsetsVolume
        exp_alerts:
          - exp_labels: { job: topsets, instance: one, kind: volume, direction: fell, incident: "1", where: country=DE, severity: warning }
            exp_annotations:
              summary: Traffic fell to 450 transactions in a window, from 900
              description: The incident opened at 1970-01-01 00:01:00 +0000 UTC, where country=DE.
      - { eval_time: 73m, alertname: TopsetsFall }
      - { eval_time: 73m, alertname: TopsetsVolume }

  - name: a summary copes with quotes in items, and describes its own instance
    interval: 1m
    input_series:
      - series: topsets_episode_frequency{job="topsets", instance="one", kind="rose", cause="\"a,b\"", itemset="\"a,b\", c"}
        values: 0.5
      - series: topsets_episode_baseline_frequency{job="topsets", instance="one", kind="rose", cause="\"a,b\"", itemset="\"a,b\", c"}
        values: 0.1
      - series: topsets_episode_frequency{job="topsets", instance="two", kind="rose", cause="\"a,b\"", itemset="\"a,b\", d"}
        values: 0.3
      - series: topsets_episode_baseline_frequency{job="topsets", instance="two", kind="rose", cause="\"a,b\"", itemset="\"a,b\", d"}
        values: 0
    alert_rule_test:
      - eval_time: 0m
        alertname: TopsetsRise
        exp_alerts:
          - exp_labels: { job: topsets, instance: one, kind: rose, cause: '"a,b"', severity: info }
            exp_annotations:
              summary: '"a,b", c: 50% of transactions, up from 10%'
              description: 1 itemset rose with "a,b".
          - exp_labels: { job: topsets, instance: two, kind: rose, cause: '"a,b"', severity: info }
            exp_annotations:
              summary: '"a,b", d: 30% of transactions, up from 0%'
              description: 1 itemset rose with "a,b".

  - name: a run that cannot find changes fires an alert, unless its baseline fills in time
    interval: 1m
    input_series:
      - { series: 'topsets_baseline_ready{instance="filled"}', values: 0x30 1x40 }
      - { series: 'topsets_entered_alerts_possible{instance="filled"}', values: 0x70 }
      - { series: 'topsets_baseline_ready{instance="stuck"}', values: 0x70 }
      - { series: 'topsets_entered_alerts_possible{instance="small"}', values: 0x70 }
      - { series: 'topsets_entered_alerts_possible{instance="large"}', values: 1x70 }
      - { series: 'up{job="topsets"}', values: 1x70 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 29m
        exp_samples:
          - { labels: '{alertname="TopsetsCannotDetectChanges", instance="small"}', value: 1 }
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 61m
        exp_samples:
          - { labels: '{alertname="TopsetsCannotDetectChanges", instance="small"}', value: 1 }
          - { labels: '{alertname="TopsetsBaselineNotReady", instance="stuck"}', value: 1 }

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
      - { series: 'topsets_webhook_undelivered{instance="well", webhook="1"}', values: 0x16 2x3 }
      - { series: 'topsets_webhook_dropped_total{instance="well", webhook="1"}', values: 7x20 }
      - { series: 'topsets_history_writable{instance="well"}', values: 1x16 0x3 }
      - { series: 'topsets_history_lost_panes_total{instance="well"}', values: 0x20 }
      - { series: 'topsets_history_writable{instance="sick"}', values: 1x10 0x9 }
      - { series: 'topsets_history_damaged_files_total{instance="sick"}', values: 0x10 1x9 }
      - { series: 'up{job="topsets", instance="sick"}', values: 0x20 }
      - { series: 'topsets_settled{instance="sick"}', values: 0x20 }
      - { series: 'topsets_ready{instance="sick"}', values: 0x20 }
      - { series: 'topsets_consumer_lag{instance="sick"}', values: 50000x20 }
      - { series: 'topsets_records_total{instance="sick"}', values: 0+6000x20 }
      - { series: 'topsets_decoded_total{instance="sick"}', values: 0+600x20 }
      - { series: 'topsets_rejected_total{instance="sick", reason="late"}', values: 0+60x20 }
      - { series: 'topsets_last_missed_timestamp_seconds{instance="sick"}', values: _x11 660x9 }
      - { series: 'topsets_checkpoint_failures_total{instance="sick"}', values: 0+12x20 }
      - { series: 'topsets_webhook_undelivered{instance="sick", webhook="1"}', values: 0x10 2x9 }
      - { series: 'topsets_webhook_dropped_total{instance="sick", webhook="1"}', values: 0x10 7x9 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 19m
        exp_samples:
          - { labels: '{alertname="TopsetsNotSettling", instance="sick"}', value: 1 }
          - { labels: '{alertname="TopsetsLagging", instance="sick"}', value: 1 }
          - { labels: '{alertname="TopsetsRejecting", instance="sick"}', value: 1 }
          - { labels: '{alertname="TopsetsMissedRecords", instance="sick"}', value: 1 }
          - { labels: '{alertname="TopsetsCheckpointsFailing", instance="sick"}', value: 1 }
          - { labels: '{alertname="TopsetsWebhookUndelivered", instance="sick"}', value: 1 }
          - { labels: '{alertname="TopsetsWebhookDropped", instance="sick"}', value: 1 }
          - { labels: '{alertname="TopsetsHistoryFailing", instance="sick"}', value: 1 }
          - { labels: '{alertname="TopsetsHistoryGap", instance="sick"}', value: 1 }
          - { labels: '{alertname="TopsetsNotReady", instance="sick"}', value: 1 }
          - { labels: '{alertname="TopsetsDown", instance="sick"}', value: 1 }

  - name: a silent ranker fires TopsetsNoData and nothing else, and an idle worker nothing at all
    interval: 1m
    input_series:
      - { series: 'up{job="topsets", instance="ranker"}', values: 1x30 }
      - { series: 'topsets_sample_cap{instance="ranker"}', values: 152254x30 }
      - { series: 'topsets_records_total{instance="ranker"}', values: 0+600x2 1200x27 }
      - { series: 'topsets_settled{instance="ranker"}', values: 1x7 0x22 }
      - { series: 'topsets_ranking_expired{instance="ranker"}', values: 0x7 1x22 }
      - { series: 'topsets_records_total{instance="worker"}', values: 0x30 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 29m
        exp_samples:
          - { labels: '{alertname="TopsetsNoData", instance="ranker"}', value: 1 }

  - name: a short burst of bad records fires, and so does a loss found before the first scrape
    interval: 1m
    input_series:
      - { series: 'up{job="topsets", instance="a"}', values: 1x30 }
      - { series: 'topsets_decoded_total{instance="a"}', values: 0+600x30 }
      - { series: 'topsets_rejected_total{instance="a", reason="late"}', values: 0x5 60 120x24 }
      - { series: 'topsets_last_missed_timestamp_seconds{instance="a"}', values: 0x30 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 8m
        exp_samples:
          - { labels: '{alertname="TopsetsRejecting"}', value: 1 }
          - { labels: '{alertname="TopsetsMissedRecords"}', value: 1 }
      - expr: ALERTS
        eval_time: 16m
        exp_samples: []

  - name: late records fire while they are left out, but not if revisions count them or they are few
    interval: 1m
    input_series:
      - { series: 'topsets_records_total{instance="outage"}', values: 0+1000x20 }
      - { series: 'topsets_left_out_total{instance="outage"}', values: 0x5 100 200x14 }
      - { series: 'topsets_records_total{instance="revising"}', values: 0+1000x20 }
      - { series: 'topsets_late_total{instance="revising"}', values: 0+300x20 }
      - { series: 'topsets_left_out_total{instance="revising"}', values: 0+4x20 }
      - { series: 'topsets_records_total{instance="quiet"}', values: 0+10x20 }
      - { series: 'topsets_left_out_total{instance="quiet"}', values: 0+1x20 }
    alert_rule_test:
      - { eval_time: 5m, alertname: TopsetsLeavingOutLateRecords }
      - eval_time: 8m
        alertname: TopsetsLeavingOutLateRecords
        exp_alerts:
          - exp_labels: { instance: outage, severity: warning }
            exp_annotations:
              summary: outage leaves 4% of its records out of a window, because they come late
              description: The instance's log names the --revise or --lateness that would keep them.
      - { eval_time: 13m, alertname: TopsetsLeavingOutLateRecords }

  - name: TopsetsDown also fires if no target is configured
    alert_rule_test:
      - eval_time: 5m
        alertname: TopsetsDown
        exp_alerts:
          - exp_labels: { job: topsets, severity: critical }
            exp_annotations: { summary: topsets does not answer scrapes }
