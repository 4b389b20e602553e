groups:
  - name: topsets
    rules:
      # A change is already certain when topsets reports it, so these five rules need no `for`.
      # The first two need --baseline. Each gives one alert for a cause, however many itemsets it
      # has, and resolves when the last of their episodes has ended. Under --incidents, it fires for as
      # long as the incident is open, and has the label `where`.
      - alert: TopsetsRise
        expr: count without (itemset) (topsets_episode_frequency{kind="rose"})
        # A failed scrape or a quick restart should not resolve the alert. This needs Prometheus 2.42.
        keep_firing_for: 30s
        labels:
          severity: info
        annotations: &episode
          # The summary names the itemset whose frequency has moved the most. That may change
          # during an episode, so it is not a label.
          summary: >-
            {{- $cause := printf "job=%q, instance=%q, kind=%q, cause=%q" $labels.job $labels.instance $labels.kind $labels.cause -}}
            {{- range printf "topk(1, abs(topsets_episode_frequency{%s} - topsets_episode_baseline_frequency{%s}))" $cause $cause | query -}}
            {{- $series := printf "{%s, itemset=%q}" $cause .Labels.itemset -}}
            {{ .Labels.itemset }}:
            {{ range print "topsets_episode_frequency" $series | query }}{{ .Value | humanizePercentage }}{{ end }}
            of transactions, {{ if eq $labels.kind "rose" }}up{{ else }}down{{ end }} from
            {{ range print "topsets_episode_baseline_frequency" $series | query }}{{ .Value | humanizePercentage }}{{ end }}
            {{- end -}}
          description: >-
            {{ $value }} itemset{{ if gt $value 1.0 }}s{{ end }} {{ $labels.kind }} with {{ $labels.cause }}
            {{- with $labels.where }}, where {{ . }}{{ end }}.

      - alert: TopsetsFall
        expr: count without (itemset) (topsets_episode_frequency{kind="fell"})
        keep_firing_for: 30s
        labels:
          severity: warning
        annotations: *episode

      - alert: TopsetsVolume
        # This needs --incidents.
        expr: topsets_incident_opened_timestamp_seconds{kind="volume"}
        keep_firing_for: 30s
        labels:
          severity: warning
        annotations:
          summary: >-
            {{- $run := printf "{job=%q, instance=%q}" $labels.job $labels.instance -}}
            Traffic {{ $labels.direction }} to
            {{ range print "topsets_window_transactions" $run | query }}{{ .Value | humanize }}{{ end }}
            transactions in a window, from
            {{ range print "topsets_expected_transactions" $run | query }}{{ .Value | humanize }}{{ end }}
          description: >-
            The incident opened at {{ $value | humanizeTimestamp }}
            {{- with $labels.where }}, where {{ . }}{{ end }}.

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

      - alert: TopsetsBaselineNotReady
        # Raise `for` if --baseline plus one, times --window, is longer than this.
        expr: topsets_baseline_ready == 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has had no baseline for an hour, so it finds no rises or falls"
          description: Check that records arrive. --from fills the baseline at start-up, and --state keeps it over a restart.

      - alert: TopsetsCannotDetectChanges
        # Only a run with a baseline has topsets_baseline_ready.
        expr: topsets_entered_alerts_possible == 0 unless topsets_baseline_ready
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot tell when an itemset enters the top"
          description: Its windows are too small, or it has none. Use --window with --baseline 4 to find what rises and falls.

      - alert: TopsetsWebhookUndelivered
        expr: topsets_webhook_undelivered > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Webhook {{ $labels.webhook }} of {{ $labels.instance }} has had alerts waiting for 5 minutes"
          description: The instance's log gives the reason.

      - alert: TopsetsWebhookDropped
        expr: increase(topsets_webhook_dropped_total[15m]) > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} dropped alerts, because too many were waiting for webhook {{ $labels.webhook }}"

      - alert: TopsetsNotSettling
        expr: topsets_settled == 0 unless topsets_ranking_expired == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has had no settled ranking for 15 minutes"
          description: There is too little traffic for these settings. Raise --epsilon, lower -k, or use --window.

      - alert: TopsetsNoData
        # Workers have no sample cap. One without partitions reads nothing, which is no fault.
        expr: rate(topsets_records_total[5m]) == 0 and topsets_sample_cap or topsets_ranking_expired == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} reads no records, or none that it can rank"
          description: Check the producers of its topic or, for a merger, the workers.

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
        # Most records are never decoded, so this is a share of the decoded records. It has no `for`,
        # since a burst stays in the range for only five minutes.
        expr: >-
          (sum without (reason) (increase(topsets_rejected_total[5m])) > 10)
          / increase(topsets_decoded_total[5m]) > 0.01
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} rejects {{ $value | humanizePercentage }} of the records that it decodes"
          description: The instance's log and dead letters give the reasons.

      - alert: TopsetsLeavingOutLateRecords
        # A record that misses some of its sliding windows is not rejected, so the rule above does
        # not see it. One that a revision counts is not left out.
        expr: >-
          (increase(topsets_left_out_total[5m]) > 10) / increase(topsets_records_total[5m]) > 0.005
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} leaves {{ $value | humanizePercentage }} of its records out of a window, because they come late"
          description: The instance's log names the --revise or --lateness that would keep them.

      - alert: TopsetsMissedRecords
        # A loss is often found at start-up, before the first scrape, so a counter would show no rise.
        expr: time() - topsets_last_missed_timestamp_seconds < 15 * 60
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

      - alert: TopsetsHistoryFailing
        expr: topsets_history_writable == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot write its history"
          description: The instance's log gives the reason. If the disk is full, make room or lower --history-size.

      - alert: TopsetsHistoryGap
        expr: >-
          increase(topsets_history_lost_panes_total[1h]) > 0
          or increase(topsets_history_damaged_files_total[1h]) > 0
        labels:
          severity: warning
        annotations:
          summary: "The history of {{ $labels.instance }} has a new gap"
          description: "`topsets peek` lists its gaps, and `topsets top --history` fills them from the events."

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
