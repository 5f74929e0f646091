steps:
  - do:
      - grant: {subject: anyone, actions: [read], resource: doc:public}
      - grant: {subject: authenticated, actions: [read], resource: doc:members}
      - grant: {subject: role:default, actions: [read], resource: doc:users}
      - grant: {subject: role:guest, actions: [read], resource: doc:signup}
      - issue_token: {as: t}
    refuse:
      - {add_member: {group: role:guest, member: user:ann}, code: invalid}
      - {add_member: {group: group:all, member: anyone}, code: invalid}
    allow:
      - "- read doc:public"
      - user:ann read doc:public
      - thing:lamp read doc:public
      - "- read doc:public <t>"
      - user:ann read doc:members
      - thing:lamp read doc:members
      - user:ann read doc:users
      - "- read doc:signup"
    deny:
      - "- read doc:members"
      - "- read doc:members <t>"
      - group:ops read doc:members
      - thing:lamp read doc:users
      - "- read doc:users"
      - user:ann read doc:signup
      - thing:lamp read doc:signup
      - "- read doc:signup <t>"
      - "- read doc:signup not-a-token"
