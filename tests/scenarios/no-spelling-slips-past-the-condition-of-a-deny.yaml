steps:
  - do:
      - grant: {subject: anyone, actions: [GET, PUT, POST], resource: path:/**}
      - grant: {subject: anyone, actions: [subscribe], resource: "topic:$queue/#"}
      - create_resource: {resource: path:/Pay, tags: [secret]}
      - create_resource: {resource: path:/Wiki, tags: [open]}
      - create_resource: {resource: topic:keys, tags: [secret]}
      - deny: {subject: anyone, actions: [GET], resource: path:/**, condition: '"secret" in resource.tags'}
      - deny: {subject: anyone, actions: [PUT], resource: path, condition: 'resource.id == "path:/admin"'}
      - deny: {subject: role:guest, actions: [POST], resource: path, condition: '!("open" in resource.tags)'}
      - deny: {subject: anyone, actions: [subscribe], resource: topic, condition: '"secret" in resource.tags'}
    allow: ["- GET path:/news", "- PUT path:/news", "- POST path:/Wiki", "- subscribe topic:$queue/news"]
    deny:
      - "- GET path:/Pay"
      - "- GET path:/pay"
      - "- GET path:/PAY/"
      - "- PUT path:/Admin/"
      - "- subscribe topic:$queue/keys"
  - do:
      - delete_resource: {resource: path:/Pay}
      - create_resource: {resource: path:/News, tags: [secret]}
    allow: ["- GET path:/pay"]
    deny: ["- GET path:/news"]
