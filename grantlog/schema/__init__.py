"""An app's schema, in OpenFGA's modelling language. docs/modelling/schema.md describes it."""
