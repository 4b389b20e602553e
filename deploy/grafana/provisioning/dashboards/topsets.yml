apiVersion: 1
providers:
  - name: topsets
    type: file
    options:
      path: /etc/grafana/dashboards
