apps:
  wiki:
    jwt:
      - issuer: https://id.example.org
        audience: wiki
        groups_claim: groups
        secret: only-for-the-tutorial-0123456789abcdef
