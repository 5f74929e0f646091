"""An app's schema, in OpenFGA's modelling language. docs/schema.md describes it."""
