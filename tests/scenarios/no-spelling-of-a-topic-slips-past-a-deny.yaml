steps:
  - do:
      - issue_token: {as: t}
      - grant: {subject: anyone, actions: [subscribe, publish], resource: "topic:#"}
      - grant: {subject: anyone, actions: [subscribe], resource: "topic:$queue/#"}
      - grant: {subject: anyone, actions: [publish], resource: "topic:$delayed/#"}
      - deny: {subject: anyone, actions: ["*"], resource: "topic:keys/#"}
    allow:
      - "- subscribe topic:$share/g/news"
      - "- subscribe topic:$queue/news"
      - "- publish topic:$delayed/5/news"
      - "- subscribe topic:,yam<t>_news"
    deny:
      - "- subscribe topic:keys/"
      - "- subscribe topic:$share/g/keys/a"
      - "- subscribe topic:$share/g/+/a"
      - "- subscribe topic:$queue/keys/a"
      - "- publish topic:$delayed/5/keys/a"
      - "- subscribe topic:,yam<t>_keys/a"
