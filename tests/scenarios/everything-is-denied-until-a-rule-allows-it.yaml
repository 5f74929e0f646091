steps:
  - deny: [user:ann publish topic:news, "- subscribe topic:news", user:ann read doc:1, user:ann read doc]
  - do:
      - grant: {subject: user:ann, actions: [read], resource: doc:1}
      - grant: {subject: user:李雷, actions: [读], resource: "文档:年报:2031"}
    allow: [user:ann read doc:1, user:李雷 读 文档:年报:2031]
    deny:
      - user:ann write doc:1
      - user:bob read doc:1
      - user:Ann read doc:1
      - thing:ann read doc:1
      - user:ann Read doc:1
      - user:ann read Doc:1
      - user:ann read doc:10
      - user:ann read file:1
      - user:ann read doc
      - user:李雷 读 文档:年报
