name: wiki

schema: |
  type user
  type group
    relations
      define member: [user]
  type folder
    relations
      define reader: [user, group#member]
  type page
    relations
      define folder: [folder]
      define edit: [user]
      define read: [user] or edit or reader from folder

resources:
  folder:handbook: {entries: [{subject: "group:staff#member", action: reader}]}
  page:holidays: {entries: [{subject: folder:handbook, action: folder}]}
  page:roadmap: {entries: [{subject: user:ann, action: edit}]}

grants:
  - {subject: group:auditors, actions: [read], resource: page}

tests:
  - name: staff read the handbook, and editors their own pages
    given:
      groups: {group:staff: [user:ann, user:bob]}
    allow:
      - user:bob read page:holidays
      - user:ann read page:roadmap
    deny:
      - user:bob edit page:holidays
      - user:bob read page:roadmap
