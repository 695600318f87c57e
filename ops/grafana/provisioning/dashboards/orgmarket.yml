apiVersion: 1
providers:
  - name: orgmarket
    folder: orgmarket
    type: file
    options:
      path: /etc/grafana/dashboards
