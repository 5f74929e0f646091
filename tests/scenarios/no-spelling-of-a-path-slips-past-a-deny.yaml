steps:
  - do:
      - grant: {subject: anyone, actions: [GET, HEAD, POST], resource: path:/**}
      - deny: {subject: anyone, actions: [GET], resource: path:/admin}
    allow: ["- GET path:/administer", "- POST path:/admin"]
    deny:
      - "- GET path:/admin?page=1"
      - "- GET path:/ADMIN"
      - "- GET path:/admin/"
      - "- GET path:/admin."
      - "- GET path:/%61dmin"
      - "- GET path:/%2561dmin"
      - "- GET path:/ａdmin"
      - "- GET path:/x/../admin"
      - "- HEAD path:/admin"
