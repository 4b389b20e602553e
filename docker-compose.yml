# Generates a clickstream, ranks it with topsets, and shows the results in Prometheus and Grafana.
# Start it with `docker compose up --build`. The baseline fills in under three minutes. A simulated
# flash sale then starts, which opens an incident.
name: topsets

x-topsets: &topsets
  build:
    context: .
    dockerfile: deploy/Dockerfile
  restart: unless-stopped
  read_only: true
  depends_on:
    topics:
      condition: service_completed_successfully

x-probe: &probe
  interval: 5s
  timeout: 5s
  retries: 24

services:
  kafka:
    image: apache/kafka:4.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_LISTENERS: INTERNAL://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_LOG_RETENTION_HOURS: 1
      KAFKA_LOG_SEGMENT_BYTES: 67108864
    healthcheck:
      <<: *probe
      timeout: 20s
      test: ["CMD", "/opt/kafka/bin/kafka-topics.sh", "--bootstrap-server", "kafka:19092", "--list"]

  topics:
    image: apache/kafka:4.1.0
    depends_on:
      kafka:
        condition: service_healthy
    entrypoint: ["/bin/sh", "-ec"]
    command:
      - |
        create() {
          /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092 --create --if-not-exists \
            --topic "$$1" --partitions "$$2"
        }
        create clicks 4
        create topsets 1
        create topsets-alerts 1

  generator:
    <<: *topsets
    command: generate kafka://kafka:19092/clicks --events --rate 3000 --trend-at 540000

  topsets:
    <<: *topsets
    command: >-
      watch kafka://kafka:19092/clicks --from 3m
      --group-by session --items page --time time --window 30s --slide 10s --baseline 4 -k 4
      --season 1d --incidents --external-url http://127.0.0.1:9464
      --publish kafka://kafka:19092/topsets --alerts kafka://kafka:19092/topsets-alerts
      --state /var/lib/topsets --history /var/lib/topsets/history --listen 0.0.0.0:9464
    ports: ["127.0.0.1:9464:9464"]
    volumes: ["topsets:/var/lib/topsets"]
    healthcheck:
      <<: *probe
      test: ["CMD", "curl", "-fsS", "http://127.0.0.1:9464/readyz"]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro"]
    healthcheck:
      <<: *probe
      test: ["CMD", "wget", "-qO-", "http://127.0.0.1:9090/-/ready"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./deploy/prometheus/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro"]
    healthcheck:
      <<: *probe
      test: ["CMD", "wget", "-qO-", "http://127.0.0.1:9093/-/ready"]

  grafana:
    image: grafana/grafana:12.1.1
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    depends_on:
      prometheus:
        condition: service_healthy
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/topsets.json
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    healthcheck:
      <<: *probe
      test: ["CMD", "wget", "-qO-", "http://127.0.0.1:3000/api/health"]

volumes:
  kafka:
  topsets:
