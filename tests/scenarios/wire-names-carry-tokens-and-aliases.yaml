steps:
  - do:
      - issue_token: {as: t}
      - issue_token: {as: other}
      - grant: {subject: "token:<t.id>", actions: [subscribe], resource: topic:my_news}
      - grant: {subject: "token:<t.id>", actions: [publish, set_alias], resource: alias:jack}
      - grant: {subject: user:ann, actions: [publish, subscribe], resource: topic:#}
      - grant: {subject: user:bob, actions: [publish], resource: alias}
      - grant: {subject: user:cy, actions: [presence], resource: topic:room}
      - grant: {subject: user:di, actions: [subscribe], resource: topic:room/p}
    refuse:
      - {grant: {subject: anyone, actions: [publish], resource: "topic:,yam<t>_news"}, code: invalid}
    allow:
      - "- subscribe topic:,yam<t>_my_news"
      - "- subscribe topic:$share/g/,yam<t>_my_news"
      - "- publish topic:,yam<t>_,yta/jack"
      - "- set_alias alias:,yam<t>_,yta/jack"
      - user:bob publish topic:,yta/jack
      - user:di subscribe topic:room/p
    deny:
      - "- publish topic:,yam<t>_my_news"
      - "- subscribe topic:,yam<other>_my_news"
      - "- subscribe topic:,yam<t>_my_news <other>"
      - "- publish topic:,yam<t>_,yta/jill"
      - user:ann publish topic:,yta/jack
      - user:ann subscribe topic:,yta/jack
      - user:bob publish topic:,yta/#
      - user:cy subscribe topic:room/p
