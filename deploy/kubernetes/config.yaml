# The workers and the merger share this config file. Put credentials in a Secret named
# topsets-kafka, as variables such as TOPSETS_X_SASL_PASSWORD.
apiVersion: v1
kind: ConfigMap
metadata:
  name: topsets
data:
  topsets.toml: |
    group-by = "session"
    items = "page"
    time = "time"
    window = "5m"
    slide = "1m"
    k = 10
    # Only the merger uses these three. It keeps the seasons with its state.
    baseline = 4
    season = "1w"
    incidents = true
    listen = "0.0.0.0:9464"
    # `topsets plan` gives 320 MiB for these settings, or 1,029 MiB for baskets of 12 items of 40 bytes.
    # The rest is for the panes that the merger holds while workers read a backlog at different speeds.
    max-memory = "1536MiB"
---
# This Service lets Prometheus find every pod by DNS, including pods that are not ready.
apiVersion: v1
kind: Service
metadata:
  name: topsets
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: topsets
  ports:
    - name: http
      port: 9464
