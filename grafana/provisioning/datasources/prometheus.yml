apiVersion: 1
datasources:
  - name: Prometheus
    uid: proxima-prometheus
    type: prometheus
    access: proxy
    url: ${PROMETHEUS_URL}
    isDefault: true
    jsonData:
      httpMethod: POST
      # The scrape interval. Grafana derives the window of every rate from it.
      timeInterval: 5s
