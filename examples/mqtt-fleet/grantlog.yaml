# Where Grantlog closes the connections of clients that lose access. broker.sh gives RabbitMQ the same password.
apps:
  fleet:
    rabbitmq:
      management:
        url: http://127.0.0.1:15672
        username: grantlog
        password: only-for-the-tutorial
