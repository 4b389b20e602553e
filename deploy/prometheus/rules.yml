groups:
  - name: topsets
    rules:
      # A change is already certain when topsets reports it, so these two rules need no `for`.
      - alert: TopsetsItemsetEntered
        expr: time() - topsets_itemset_change_timestamp_seconds{kind="entered"} < 300
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.itemset }} entered the top itemsets"

      - alert: TopsetsItemsetLeft
        expr: time() - topsets_itemset_change_timestamp_seconds{kind="left"} < 300
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.itemset }} left the top itemsets"

      - alert: TopsetsNotSettling
        expr: topsets_settled == 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has had no settled ranking for 15 minutes"
          description: There is too little traffic for these settings. Raise --epsilon, lower -k, or use --window.

      - alert: TopsetsLagging
        # Fires when the backlog would take over a minute to read, or when reading has stopped.
        expr: topsets_consumer_lag > 1000 and topsets_consumer_lag > 60 * rate(topsets_records_total[5m])
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is {{ $value | humanize }} records behind"
          description: Check whether /readyz reports a stalled output. If it does not, add workers.

      - alert: TopsetsRejecting
        # Most records are never decoded, so this is a share of the decoded records.
        expr: >-
          sum without (reason) (rate(topsets_rejected_total[5m]))
          / rate(topsets_decoded_total[5m]) > 0.01
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} rejects {{ $value | humanizePercentage }} of the records that it decodes"
          description: The instance's log and dead letters give the reasons.

      - alert: TopsetsMissedRecords
        expr: increase(topsets_missed_total[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "Retention removed records before {{ $labels.instance }} read them"

      - alert: TopsetsCheckpointsFailing
        expr: increase(topsets_checkpoint_failures_total[5m]) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot write checkpoints"

      - alert: TopsetsNotReady
        expr: topsets_ready == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot reach its source or an output; /readyz says which"

      - alert: TopsetsDown
        expr: up{job="topsets"} == 0 or absent(up{job="topsets"})
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: topsets does not answer scrapes
