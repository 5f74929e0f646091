steps:
  - do:
      - grant: {subject: user:ann, actions: [subscribe], resource: topic:#}
      - grant: {subject: user:ann, actions: [subscribe], resource: topic:+/load}
      - grant: {subject: user:ann, actions: [subscribe], resource: topic}
      - grant: {subject: user:bob, actions: [subscribe], resource: topic:$SYS/#}
      - grant: {subject: authenticated, actions: [subscribe], resource: "topic:${user}/#"}
    allow: [user:bob subscribe topic:$SYS/load, user:bob subscribe topic:$SYS/#, user:ann subscribe topic:a/$SYS]
    deny:
      - user:ann subscribe topic:$SYS/load
      - user:ann subscribe topic:$share/g/$SYS/load
      - user:$SYS subscribe topic:$SYS/load
      - user:${user} subscribe topic:${user}/x
      - user:bob subscribe topic:$other/load
