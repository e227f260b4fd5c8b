# Written by `proxima init --target compose`. Passwords, ports and the nodes' user are in .env.

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  logging: {driver: local}

x-proxima: &proxima
  <<: *confined
  image: ${PROXIMA_IMAGE:-proxima:@version@}
  user: ${PROXIMA_USER:?see .env}

x-node: &node
  <<: *proxima
  networks: @node_networks@
  healthcheck:
    test: [CMD, proxima, ready, --url, "http://127.0.0.1:8080"]
    interval: 5s
    timeout: 10s
    start_period: 10m

services:
@services@
  load:
    <<: *proxima
    restart: "no"
    init: true
    entrypoint: [proxima, load, --dir=/network, "--url=http://coordinator-0:8080", --out=/reports]
    command: ${PROXIMA_LOAD:---mode all --duration 3m --rate 200}
    networks: [inside]
    volumes:
      - ./reports:/reports:z
@load_mounts@
    depends_on:
@healthy_nodes@

  prometheus:
    <<: *confined
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v3.5.0}
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.size=2GB
    networks: [inside, outside]
    ports: ["127.0.0.1:${PROMETHEUS_PORT:?see .env}:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro,z
      - prometheus:/prometheus

  grafana:
    <<: *confined
    image: ${GRAFANA_IMAGE:-grafana/grafana:12.1.1}
    environment:
      PROMETHEUS_URL: http://prometheus:9090
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?see .env}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/compare.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
    networks: [outside]
    ports: ["127.0.0.1:${GRAFANA_PORT:?see .env}:3000"]
    tmpfs: [/tmp]
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro,z
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro,z
      - ./grafana/dashboards:/etc/grafana/dashboards:ro,z
      - grafana:/var/lib/grafana

networks:
  inside: {internal: true}
  # Docker publishes no port of a container that is on internal networks alone.
  outside: {}

volumes:
  postgres: {}
  postgres-socket: {}
  prometheus: {}
  grafana: {}
