steps:
  - do:
      - issue_token: {as: short, ttl: 60}
      - issue_token: {as: long}
      - issue_token: {as: login, subject: user:ann}
      - grant: {subject: "token:<short.id>", actions: [subscribe], resource: topic:news}
      - grant: {subject: "token:<long.id>", actions: [publish], resource: topic:news}
      - grant: {subject: user:ann, actions: [subscribe], resource: "topic:u/${user}"}
      - grant: {subject: anyone, actions: [subscribe], resource: topic:open}
    refuse:
      - {grant: {subject: "token:<long>", actions: [publish], resource: topic:news}, code: token_not_found}
    allow:
      - "- subscribe topic:news <short>"
      - user:bob subscribe topic:news <short>
      - token:<short.id> subscribe topic:news
      - "- subscribe topic:u/ann <login>"
      - "- subscribe topic:open not-a-token"
    deny:
      - "- subscribe topic:news"
      - "- subscribe topic:news <long>"
      - "- subscribe topic:news <short.id>"
      - user:bob subscribe topic:u/ann <login>
      - user:bob subscribe topic:u/bob <login>
  - wait: 60
    allow: ["- publish topic:news <long>"]
    deny: ["- subscribe topic:news <short>", token:<short.id> subscribe topic:news]
  - do:
      - revoke_token: {id: <long.id>}
      - revoke_token: {id: <login.id>}
    refuse:
      - {revoke_token: {id: <long.id>}, code: token_not_found}
      - {grant: {subject: "token:<short.id>", actions: [publish], resource: topic:news}, code: token_not_found}
    deny: ["- publish topic:news <long>", token:<long.id> publish topic:news, "- subscribe topic:u/ann <login>"]
