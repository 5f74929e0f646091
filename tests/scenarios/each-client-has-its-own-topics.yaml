steps:
  - do:
      - grant: {subject: authenticated, actions: [subscribe], resource: "topic:clients/${client}/#"}
    allow: ["thing:pump subscribe topic:clients/c1/# with client_id=c1"]
    deny:
      - thing:pump subscribe topic:clients/c2/in with client_id=c1
      - thing:pump subscribe topic:clients/c1/in
      # An ID is literal text, and one level.
      - thing:pump subscribe topic:clients/+/in with client_id=+
      - thing:pump subscribe topic:clients/c1/in/x with client_id=c1/in
