steps:
  - do:
      - create_resource: {resource: datastream:1, tags: [a, b, c]}
      - create_resource: {resource: datastream:2, tags: [a]}
      - create_resource: {resource: datastream:3}
      - create_resource: {resource: doc:1, tags: [a, b]}
      - grant: {subject: user:ann, actions: [read], resource: datastream, tags: [b, a]}
      - grant: {subject: user:ann, actions: [write], resource: datastream, tags: [a]}
      - grant: {subject: user:bob, actions: [read], resource: datastream, tags: []}
    refuse:
      - {grant: {subject: user:ann, actions: [read], resource: datastream:1, tags: [a]}, code: invalid}
    allow: [user:ann read datastream:1, user:ann write datastream:2]
    deny:
      - user:ann read datastream:2
      - user:ann read datastream:never-created
      - user:ann read datastream
      - user:ann read doc:1
      - user:bob read datastream:1
      - user:bob read datastream:3
  - do:
      - update_resource: {resource: datastream:1, tags: [a]}
      - update_resource: {resource: datastream:2, tags: [a, b]}
    allow: [user:ann read datastream:2]
    deny: [user:ann read datastream:1]
  - do:
      - revoke: {subject: user:ann, resource: datastream, tags: [a, b]}
    allow: [user:ann write datastream:2]
    deny: [user:ann read datastream:2]
  - do:
      - revoke: {subject: user:ann, resource: datastream}
    deny: [user:ann write datastream:2]
