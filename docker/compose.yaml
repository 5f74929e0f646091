# Two Grantlog nodes on PostgreSQL, relaying to Kafka and guarding RabbitMQ. See docs/operating/deployment.md.
name: grantlog

x-node: &node
  build:
    context: ..
    dockerfile: docker/Dockerfile
  entrypoint: [sh, -ec]
  command:
    - |
      sh /etc/grantlog/fill.sh /etc/grantlog/grantlog.yaml /tmp/grantlog.yaml RABBITMQ_MANAGEMENT_PASSWORD
      exec grantlog serve --config /tmp/grantlog.yaml
  environment:
    GRANTLOG_DATABASE_URL: postgresql://grantlog@postgres:5432/grantlog
    PGPASSWORD: ${POSTGRES_PASSWORD:?set it in docker/.env}
    GRANTLOG_ADMIN_KEY: ${GRANTLOG_ADMIN_KEY:?set it in docker/.env}
    GRANTLOG_ENCRYPTION_KEY: ${GRANTLOG_ENCRYPTION_KEY:?set it in docker/.env}
    GRANTLOG_KAFKA: kafka:9092
    RABBITMQ_MANAGEMENT_PASSWORD: ${RABBITMQ_MANAGEMENT_PASSWORD:?set it in docker/.env}
  volumes:
    - ./fill.sh:/etc/grantlog/fill.sh:ro
    - ./rabbitmq/grantlog.yaml:/etc/grantlog/grantlog.yaml:ro
  networks:
    default:
      # RabbitMQ reaches either node by this name.
      aliases: [grantlog]
  depends_on:
    postgres:
      condition: service_healthy
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  # A node gives the requests under way 20 seconds.
  stop_grace_period: 30s

services:
  node1:
    <<: *node
    ports: ["127.0.0.1:8080:8080"]

  node2:
    <<: *node
    ports: ["127.0.0.1:8081:8080"]

  postgres:
    image: postgres:18
    environment:
      POSTGRES_USER: grantlog
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in docker/.env}
    volumes:
      - postgres:/var/lib/postgresql
    healthcheck:
      # Over TCP, because the server that the image runs while it initialises listens only on a socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=grantlog]
      interval: 2s
      retries: 60
    restart: unless-stopped

  # It has no authentication, so no port of it is published.
  kafka:
    image: apache/kafka:4.4.0
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    volumes:
      - kafka:/var/lib/kafka/data
    restart: unless-stopped

  # Behind a profile, because its key is issued by a node that is already running.
  rabbitmq:
    profiles: [rabbitmq]
    image: rabbitmq:3.10-management
    hostname: rabbitmq
    user: rabbitmq
    entrypoint: [sh, -ec]
    command:
      - |
        sh /etc/rabbitmq/fill.sh /etc/rabbitmq/rabbitmq.conf.in /etc/rabbitmq/rabbitmq.conf \
          GRANTLOG_CHECK_KEY RABBITMQ_MANAGEMENT_PASSWORD
        exec rabbitmq-server
    environment:
      # Compose would demand a required variable even with the profile off. fill.sh refuses an empty one.
      GRANTLOG_CHECK_KEY: ${GRANTLOG_CHECK_KEY:-}
      RABBITMQ_MANAGEMENT_PASSWORD: ${RABBITMQ_MANAGEMENT_PASSWORD:?set it in docker/.env}
    volumes:
      - ./fill.sh:/etc/rabbitmq/fill.sh:ro
      - ./rabbitmq/rabbitmq.conf:/etc/rabbitmq/rabbitmq.conf.in:ro
      - ./rabbitmq/advanced.config:/etc/rabbitmq/advanced.config:ro
      - ./rabbitmq/enabled_plugins:/etc/rabbitmq/enabled_plugins:ro
      - rabbitmq:/var/lib/rabbitmq
    ports: ["127.0.0.1:1883:1883", "127.0.0.1:15672:15672"]
    depends_on:
      node1:
        condition: service_healthy
    restart: unless-stopped

volumes:
  postgres:
  kafka:
  rabbitmq:
