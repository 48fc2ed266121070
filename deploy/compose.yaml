# Production mode on one machine. docs/deploy.md says how to start it.
name: rastro

x-rastro: &rastro
  image: rastro:local
  pull_policy: never
  environment:
    RASTRO_DATABASE_URL: postgresql://rastro@database:5432/rastro
    # Outside the URL, a password needs no escaping.
    PGPASSWORD: &database-password ${DATABASE_PASSWORD:?set it in deploy/.env}
    RASTRO_KAFKA: kafka:9092
    # The proxy's address as a container sees it.
    FORWARDED_ALLOW_IPS: ${FORWARDED_ALLOW_IPS:-127.0.0.1}
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-part: &part
  <<: *rastro
  volumes: ["master-key:/var/lib/rastro:ro"]
  depends_on:
    migrate: {condition: service_completed_successfully}
  restart: unless-stopped
  # Up to 20 s for open requests, then 20 s for the queues, then the clients close.
  stop_grace_period: 90s
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - >-
        import http.client as h; c = h.HTTPConnection('127.0.0.1', 8700);
        c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)
    interval: 15s
    timeout: 10s
    start_period: 60s

services:
  kafka:
    image: apache/kafka:4.4.0
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      # Kafka relies on replicas, not on fsync. A lone broker must flush, or a power cut loses what was acknowledged.
      KAFKA_LOG_FLUSH_INTERVAL_MESSAGES: "1"
    volumes: ["kafka:/var/lib/kafka/data"]
    restart: unless-stopped
    stop_grace_period: 60s
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 20s
      timeout: 20s
      start_period: 120s

  database:
    image: timescale/timescaledb:2.26.4-pg17
    environment:
      POSTGRES_USER: rastro
      POSTGRES_DB: rastro
      POSTGRES_PASSWORD: *database-password
      TIMESCALEDB_TELEMETRY: "off"
      TS_TUNE_MAX_CONNS: "100"
    volumes: ["database:/var/lib/postgresql/data"]
    shm_size: 1gb
    restart: unless-stopped
    stop_grace_period: 60s
    healthcheck:
      # Over TCP: the temporary server of the first start answers on the Unix socket alone.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, rastro]
      interval: 5s
      start_period: 120s

  # Builds the image for the others, and alone may write the master key.
  migrate:
    <<: *rastro
    pull_policy: build
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [migrate]
    volumes: ["master-key:/var/lib/rastro"]
    depends_on:
      kafka: {condition: service_healthy}
      database: {condition: service_healthy}

  # Two containers can't publish one port. Any device may use either receiver.
  receive-1:
    <<: *part
    command: [receive]
    ports:
      - ${DEVICE_ADDRESS:-127.0.0.1}:5700:5700/udp
      - ${HTTP_ADDRESS:-127.0.0.1}:8701:8700

  receive-2:
    <<: *part
    command: [receive]
    ports:
      - ${DEVICE_ADDRESS:-127.0.0.1}:5701:5700/udp
      - ${HTTP_ADDRESS:-127.0.0.1}:8702:8700

  # Named, not replicas: Prometheus can miss only a process that it knows by name.
  process-1:
    <<: *part
    command: [process]

  process-2:
    <<: *part
    command: [process]

  api:
    <<: *part
    command: [api]
    ports:
      - ${HTTP_ADDRESS:-127.0.0.1}:8700:8700

  prometheus:
    image: prom/prometheus:v3.5.1
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    # It has no login.
    ports: ["127.0.0.1:9090:9090"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.4.2
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in deploy/.env}
      # Grafana's own default for this key is public.
      GF_SECURITY_SECRET_KEY: ${GRAFANA_SECRET_KEY:?set it in deploy/.env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./grafana/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/dashboards:/etc/grafana/provisioning/dashboards:ro
      - grafana:/var/lib/grafana
    ports:
      - ${HTTP_ADDRESS:-127.0.0.1}:3000:3000
    restart: unless-stopped

volumes:
  master-key:
  kafka:
  database:
  prometheus:
  grafana:
