apiVersion: 1
providers:
  - name: proxima
    type: file
    folder: Proxima
    options:
      path: /etc/grafana/dashboards
